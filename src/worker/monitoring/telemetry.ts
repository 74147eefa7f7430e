/** Turns what activities report into log lines, metrics and spans. Logs say what happened, never what was said. */

import type { Logger } from 'pino';
import type { Attempt, Telemetry } from '../../activities/attempt.js';
import type { EventBody } from '../../contract/events.js';
import { recoveryLabel } from '../../policy/labels.js';
import type { Spans } from '../tracing/index.js';
import type { Metrics } from './metrics.js';

interface Listeners {
  logger: Logger;
  metrics?: Metrics;
  /** Set where spans are exported. */
  trace?(attempt: Attempt): Spans;
}

export function createTelemetry(listeners: Listeners, attempt?: Attempt): Telemetry {
  const { logger, metrics, trace } = listeners;
  const place = attempt && { session: attempt.session, step: attempt.step, attempt: attempt.attempt };
  const spans = attempt && trace?.(attempt);
  return {
    within: (inner) => createTelemetry(listeners, inner),
    flush: async () => spans?.flush(),
    event(event) {
      const line = observe(event, metrics, spans);
      if (line) logger[line.level]({ ...place, event: event.type, ...line.fields }, line.message);
    },
    request(request) {
      metrics?.request(request);
      spans?.request(request);
      const { spend, durationMs, ...rest } = request;
      logger.info({ ...place, ...rest, ...spend, durationMs: Math.round(durationMs) }, 'Model request');
    },
  };
}

/** Counts and traces the event where that is due, and returns its line for the log, if it has one. */
function observe(
  event: EventBody,
  metrics?: Metrics,
  spans?: Spans,
): { level: 'info' | 'warn'; message: string; fields?: object } | undefined {
  switch (event.type) {
    case 'user':
    case 'tool_start':
      return void spans?.event(event);
    case 'offloaded':
    case 'cleared':
      return void metrics?.event(event);
    case 'tool_end':
      metrics?.event(event);
      spans?.event(event);
      return {
        level: 'info',
        message: 'Tool call',
        fields: { tool: event.tool, outcome: event.outcome, durationMs: event.durationMs },
      };
    case 'recovery':
      metrics?.event(event);
      return {
        level: event.recovery.type === 'downgrade' ? 'warn' : 'info',
        message: recoveryLabel(event.recovery),
        fields: { recovery: event.recovery },
      };
    case 'retry':
      return event.reason ? { level: 'warn', message: event.reason, fields: { delayMs: event.delayMs } } : undefined;
    case 'warning':
      return { level: 'warn', message: event.message };
    case 'approval_requested':
      return {
        level: 'info',
        message: 'Approval needed',
        fields: { approval: event.approval.id, tool: event.approval.tool },
      };
    case 'hook': {
      const level = event.state === 'failed' || event.state === 'timed_out' ? 'warn' : 'info';
      const fields = { hook: event.name, hookEvent: event.event, state: event.state };
      return event.state === 'started' ? undefined : { level, message: event.message ?? 'Hook', fields };
    }
    case 'turn_end': {
      metrics?.event(event);
      spans?.event(event);
      const { end, turn } = event;
      const fields = { turn, outcome: end.outcome, steps: end.steps, costUsd: end.costUsd };
      if (end.outcome !== 'failed') return { level: 'info', message: 'Turn ended', fields };
      return {
        level: 'warn',
        message: `StopFailure: ${end.failure.error_details}`,
        fields: { ...fields, stopFailure: end.failure.error },
      };
    }
    case 'request':
    case 'delta':
    case 'message':
    case 'tool_output':
    case 'approval_answered':
    case 'question_asked':
    case 'question_answered':
    case 'waiting':
    case 'plan':
    case 'sent':
    case 'note':
    case 'subagent':
    case 'command':
    case 'model_switched':
    case 'undone':
    case 'suggestion':
      return undefined;
    default:
      return void (event satisfies never);
  }
}
