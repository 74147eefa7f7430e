/** The worker's Prometheus metrics. docs/guides/deployment.md lists them. */
import { Counter, collectDefaultMetrics, Histogram, Registry } from 'prom-client';
import type { Telemetry } from '../../activities/attempt.js';
import type { EventBody } from '../../contract/events.js';
import type { Recovery } from '../../contract/result.js';

const SECONDS = [0.01, 0.05, 0.25, 1, 2.5, 5, 10, 30, 60, 120, 300, 900];
/** A model can invent tool names without end, and each would be a time series. */
const MOST_TOOL_NAMES = 200;
const SDK_TIMEOUT_MS = 5000;

export class Metrics {
  readonly registry = new Registry();
  readonly #toolNames = new Set<string>();

  readonly #tokens = this.#counter('tokens', 'Tokens, abandoned attempts included.', ['model', 'kind']);
  readonly #cost = this.#counter('cost_usd', 'Cost in USD.', ['model']);
  readonly #requests = this.#counter('model_requests', 'Model requests.', ['model', 'outcome']);
  readonly #requestTime = this.#histogram('model_request', 'Duration of model requests.', 'model');
  readonly #calls = this.#counter('tool_calls', 'Tool calls.', ['tool', 'outcome']);
  readonly #callTime = this.#histogram('tool_call', 'Duration of tool calls.', 'tool');
  readonly #turns = this.#counter('turns', 'Turns that ended.', ['outcome']);
  readonly #stopFailures = this.#counter('stop_failures', 'Turns that ended in StopFailure.', ['error']);
  readonly #escalations = this.#counter('escalations', 'Cut replies that were asked for again with more room.');
  readonly #continuations = this.#counter('continuations', 'Cut replies that were continued.');
  readonly #downgrades = this.#counter('downgrades', 'Downgrades to a fallback model.', ['from', 'to', 'reason']);
  readonly #offloads = this.#counter('context_layer0_truncations', 'Results that were stored and previewed.');
  readonly #clearings = this.#counter('context_layer1_compactions', 'Batches of old results that were cleared.');
  readonly #summaries = this.#counter('context_layer2_compactions', 'Histories that were summarised.');
  readonly #drops = this.#counter('context_layer3_compactions', 'Histories whose oldest half was dropped.');
  readonly #overflows = this.#counter('context_window_exceeded', 'Requests that the endpoint found too long.');

  /** `sdkAddress` is where Temporal's runtime serves its own metrics, which it hands out in no other stable way. */
  constructor(private readonly sdkAddress?: string) {
    collectDefaultMetrics({ register: this.registry });
  }

  /** Ours, and then the SDK's under their usual names, so that Temporal's dashboards work. */
  async text(): Promise<string> {
    const ours = await this.registry.metrics();
    if (this.sdkAddress === undefined) return ours;
    const theirs = await fetch(`http://${this.sdkAddress}/metrics`, { signal: AbortSignal.timeout(SDK_TIMEOUT_MS) })
      .then((response) => response.text())
      .catch(() => '# The Temporal SDK did not give its metrics.\n');
    return `${ours}\n${theirs}`;
  }

  request({ model, outcome, spend: { usage, costUsd }, durationMs }: Parameters<Telemetry['request']>[0]): void {
    this.#requests.inc({ model, outcome });
    this.#requestTime.observe({ model }, durationMs / 1000);
    this.#tokens.inc({ model, kind: 'input' }, usage.inputTokens);
    this.#tokens.inc({ model, kind: 'output' }, usage.outputTokens);
    this.#tokens.inc({ model, kind: 'cache_read' }, usage.cacheReadTokens);
    this.#tokens.inc({ model, kind: 'cache_write' }, usage.cacheWriteTokens);
    this.#cost.inc({ model }, costUsd);
    if (outcome === 'too_long') this.#overflows.inc();
  }

  event(event: Extract<EventBody, { type: 'recovery' | 'offloaded' | 'cleared' | 'tool_end' | 'turn_end' }>): void {
    switch (event.type) {
      case 'recovery':
        this.#recovery(event.recovery);
        break;
      case 'offloaded':
        this.#offloads.inc();
        break;
      case 'cleared':
        this.#clearings.inc();
        break;
      case 'tool_end': {
        if (this.#toolNames.size < MOST_TOOL_NAMES) this.#toolNames.add(event.tool);
        const tool = this.#toolNames.has(event.tool) ? event.tool : 'other';
        this.#calls.inc({ tool, outcome: event.outcome });
        this.#callTime.observe({ tool }, event.durationMs / 1000);
        break;
      }
      case 'turn_end':
        this.#turns.inc({ outcome: event.end.outcome });
        if (event.end.outcome === 'failed') this.#stopFailures.inc({ error: event.end.failure.error });
        break;
      default:
        event satisfies never;
    }
  }

  #recovery(recovery: Recovery): void {
    if (recovery.type === 'escalate') this.#escalations.inc();
    if (recovery.type === 'continue') this.#continuations.inc();
    if (recovery.type === 'compact') (recovery.layer === 2 ? this.#summaries : this.#drops).inc();
    if (recovery.type === 'downgrade')
      this.#downgrades.inc({ from: recovery.from, to: recovery.to, reason: recovery.reason });
  }

  #counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter({ name: `perdure_${name}_total`, help, labelNames, registers: [this.registry] });
  }

  #histogram(name: string, help: string, label: string): Histogram {
    return new Histogram({
      name: `perdure_${name}_seconds`,
      help,
      labelNames: [label],
      buckets: SECONDS,
      registers: [this.registry],
    });
  }
}
