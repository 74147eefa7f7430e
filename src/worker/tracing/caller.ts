/** The caller's trace context, on its way from a client to an activity. `workflows/interceptors.ts` is the middle. */
import type { WorkflowClientInterceptor } from '@temporalio/client';
import { defaultPayloadConverter, type Headers } from '@temporalio/common';
import { CALLER_HEADER, TRACE_HEADER } from '../../workflows/interceptors.js';

export interface SpanContext {
  traceId: string;
  spanId: string;
  sampled: boolean;
}

/** Set once a program has installed OpenTelemetry. */
const OPENTELEMETRY = Symbol.for('opentelemetry.js.api.1');
const TRACEPARENT = /^[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})/;

/** Starts workflows under the program's active span, or else under `fallback`, a W3C `traceparent`. */
export function joinCallersTrace(fallback: string | undefined): WorkflowClientInterceptor {
  const withTrace = async (headers: Headers): Promise<Headers> => {
    const traceparent = (await activeTraceparent()) ?? fallback;
    return traceparent ? { [TRACE_HEADER]: defaultPayloadConverter.toPayload({ traceparent }), ...headers } : headers;
  };
  return {
    startWithDetails: async (input, next) => next({ ...input, headers: await withTrace(input.headers) }),
    startUpdateWithStart: async (input, next) =>
      next({ ...input, workflowStartHeaders: await withTrace(input.workflowStartHeaders) }),
  };
}

/** A header that cannot be read is no reason to fail an activity: its session gets a trace of its own. */
export function callerIn(headers: Headers): SpanContext | undefined {
  const payload = headers[CALLER_HEADER];
  try {
    const carrier = payload && defaultPayloadConverter.fromPayload<{ traceparent?: string }>(payload);
    const [, traceId, spanId, flags] = TRACEPARENT.exec(carrier?.traceparent ?? '') ?? [];
    return traceId && spanId ? { traceId, spanId, sampled: Number(`0x${flags}`) % 2 === 1 } : undefined;
  } catch {
    return undefined;
  }
}

async function activeTraceparent(): Promise<string | undefined> {
  if (!(OPENTELEMETRY in globalThis)) return undefined;
  const { trace, isSpanContextValid } = await import('@opentelemetry/api');
  const span = trace.getActiveSpan()?.spanContext();
  return span && isSpanContextValid(span) ? `00-${span.traceId}-${span.spanId}-0${span.traceFlags & 1}` : undefined;
}
