/** Spans in OTLP, as JSON or as protobuf. Both have the same shape, and differ only in how ids are written. */
import protobuf from 'protobufjs';
import type { TracingSettings } from './settings.js';
import type { Attributes, SpanBody } from './spans.js';

export interface Span extends SpanBody {
  traceId: string;
  spanId: string;
  parentSpanId?: string;
  /** In milliseconds since 1970. */
  start: number;
  end: number;
}

/** The fields that are used here of OTLP 1's `ExportTraceServiceRequest`, whose numbers never change. */
const REQUEST = protobuf
  .parse(`
    syntax = "proto3";
    message Request { repeated ResourceSpans resource_spans = 1; }
    message ResourceSpans { Resource resource = 1; repeated ScopeSpans scope_spans = 2; }
    message Resource { repeated KeyValue attributes = 1; }
    message ScopeSpans { Scope scope = 1; repeated Span spans = 2; }
    message Scope { string name = 1; }
    message Span {
      bytes trace_id = 1; bytes span_id = 2; bytes parent_span_id = 4; string name = 5; int32 kind = 6;
      fixed64 start_time_unix_nano = 7; fixed64 end_time_unix_nano = 8;
      repeated KeyValue attributes = 9; Status status = 15;
    }
    message Status { int32 code = 3; }
    message KeyValue { string key = 1; Value value = 2; }
    message Value {
      oneof value { string string_value = 1; int64 int_value = 3; double double_value = 4; Values array_value = 5; }
    }
    message Values { repeated Value values = 1; }
  `)
  .root.lookupType('Request');

const KINDS = { internal: 1, client: 3 };
const STATUS = { unset: 0, error: 2 };

export function encode(
  spans: Span[],
  { protocol, resource }: TracingSettings,
): { type: string; body: string | Uint8Array } {
  const asJson = protocol === 'http/json';
  const id = (hex = ''): string | Buffer => (asJson ? hex : Buffer.from(hex, 'hex'));
  const written = spans.map(({ traceId, spanId, parentSpanId, name, kind, start, end, attributes }) => ({
    traceId: id(traceId),
    spanId: id(spanId),
    parentSpanId: parentSpanId && id(parentSpanId),
    name,
    kind: KINDS[kind],
    startTimeUnixNano: `${Math.round(start)}000000`,
    endTimeUnixNano: `${Math.round(end)}000000`,
    attributes: keyValues(attributes),
    status: { code: attributes['error.type'] === undefined ? STATUS.unset : STATUS.error },
  }));
  const scopeSpans = [{ scope: { name: 'perdure' }, spans: written }];
  const request = { resourceSpans: [{ resource: { attributes: keyValues(resource) }, scopeSpans }] };
  if (asJson) return { type: 'application/json', body: JSON.stringify(request) };
  return { type: 'application/x-protobuf', body: REQUEST.encode(REQUEST.fromObject(request)).finish() };
}

function keyValues(attributes: Attributes): object[] {
  return Object.entries(attributes).flatMap(([key, value]) =>
    value === undefined ? [] : [{ key, value: anyValue(value) }],
  );
}

function anyValue(value: string | number | string[]): object {
  // Protobuf's strings must be valid UTF-8, and a collector refuses the whole request for one that is not.
  if (typeof value === 'string') return { stringValue: value.toWellFormed() };
  if (Array.isArray(value)) return { arrayValue: { values: value.map(anyValue) } };
  return Number.isInteger(value) ? { intValue: value } : { doubleValue: value };
}
