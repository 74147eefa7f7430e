/**
 * Sends spans to a collector over OTLP/HTTP, one request at a time. OpenTelemetry's own exporters need a newer Node than
 * Perdure does, and are configured only by the process's environment.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import protobuf from 'protobufjs';
import { messageOf } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { createFetch, type Fetch } from '../../system/proxy.js';
import type { TracingSettings } from './settings.js';
import type { Attributes, SpanBody } from './spans.js';

const LARGEST_BATCH = 256;
const MOST_WAITING = 4096;
/** The longest that an activity waits for its spans to leave. */
const PATIENCE_MS = 1000;
const RETRY_DELAYS_MS = [500, 2000, 8000];
/** The statuses after which OTLP allows a retry. */
const PASSING = [429, 502, 503, 504];

export class Exporter {
  readonly #fetch: Fetch;
  readonly #closing = new AbortController();
  readonly #waiting: Span[] = [];
  #dropped = 0;
  #sending?: Promise<void>;
  /** While the collector is slow or away, no activity waits for it. */
  #lagging = false;

  constructor(
    private readonly settings: TracingSettings,
    env: Environment,
    private readonly warn: (message: string) => void,
  ) {
    this.#fetch = createFetch(env);
  }

  add(span: Span): void {
    if (this.#waiting.length < MOST_WAITING) this.#waiting.push(span);
    else this.#dropped++;
    this.#sending ??= this.#sendAll();
  }

  /** Waits a little for what has been added to leave. */
  async catchUp(): Promise<void> {
    if (!this.#lagging) await Promise.race([this.#sending, sleep(PATIENCE_MS, undefined, { ref: false })]);
  }

  /** What still waits gets one more try. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#sending;
  }

  async #sendAll(): Promise<void> {
    do {
      const batch = this.#waiting.splice(0, LARGEST_BATCH);
      const problem = await this.#sendWithRetries(batch);
      const abandoned = problem && this.#closing.signal.aborted ? this.#waiting.splice(0).length : 0;
      if (problem) this.warn(`${batch.length + abandoned} spans were lost: ${problem}.`);
    } while (this.#waiting.length > 0);
    if (this.#dropped > 0) this.warn(`${this.#dropped} spans were lost: the collector did not keep up.`);
    this.#dropped = 0;
    this.#sending = undefined;
  }

  /** Returns why it gave up, if it did. */
  async #sendWithRetries(batch: Span[]): Promise<string | undefined> {
    const { signal } = this.#closing;
    let failure = await this.#send(batch);
    for (const delay of RETRY_DELAYS_MS) {
      if (!failure?.passing || signal.aborted) break;
      await sleep(delay, undefined, { signal, ref: false }).catch(() => {});
      failure = await this.#send(batch);
    }
    return failure?.reason;
  }

  async #send(batch: Span[]): Promise<{ reason: string; passing: boolean } | undefined> {
    const { url, headers, timeoutMs } = this.settings;
    const slow = setTimeout(() => {
      this.#lagging = true;
    }, PATIENCE_MS);
    const started = performance.now();
    try {
      const { type, body } = encode(batch, this.settings);
      const init = { method: 'POST', headers: { ...headers, 'content-type': type }, body };
      const response = await this.#fetch(url, { ...init, signal: AbortSignal.timeout(timeoutMs) });
      await response.arrayBuffer();
      this.#lagging = !response.ok || performance.now() - started > PATIENCE_MS;
      if (response.ok) return undefined;
      return { reason: `the collector answered ${response.status}`, passing: PASSING.includes(response.status) };
    } catch (error) {
      this.#lagging = true;
      return { reason: `the collector did not answer (${messageOf(error)})`, passing: true };
    } finally {
      clearTimeout(slow);
    }
  }
}

interface Span extends SpanBody {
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

/** Spans in OTLP, as JSON or as protobuf. Both have the same shape, and differ only in how ids are written. */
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
