/**
 * A session as one trace. `Turns` places each turn in its trace, `spans.ts` says what spans hold, and `exporter.ts` sends
 * them.
 *
 * A turn outlives any process, so no span is kept open in one. An activity makes each span whole, once its work has ended,
 * with ids that any worker would arrive at. Workflow code makes none, so a replay adds none.
 */

import { createHash } from 'node:crypto';
import { Context } from '@temporalio/activity';
import type { ActivityInterceptorsFactory } from '@temporalio/worker';
import type { Attempt, Telemetry } from '../../activities/attempt.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { EventBody } from '../../contract/events.js';
import { messageOf } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import type { Store } from '../../store/store.js';
import { callerIn, type SpanContext } from './caller.js';
import { Exporter } from './exporter.js';
import type { TracingSettings } from './settings.js';
import { describeCall, describeRequest, describeTurn, providerOf, type SpanBody } from './spans.js';

interface Scope {
  store: Store;
  namespace: string;
  env: Environment;
  /** The client that makes the model's requests. */
  model?: object;
  warn(message: string): void;
}

/** Makes the spans of one attempt at one activity. */
export interface Spans extends Pick<Telemetry, 'request' | 'flush'> {
  event(event: Extract<EventBody, { type: 'user' | 'tool_start' | 'tool_end' | 'turn_end' }>): void;
}

export class Tracer {
  readonly #callers = new WeakMap<object, SpanContext | undefined>();
  readonly #turns: Turns;
  readonly #exporter: Exporter;

  constructor(
    private readonly settings: TracingSettings,
    private readonly scope: Scope,
  ) {
    this.#turns = new Turns(scope.store, scope.namespace, settings.sampler);
    this.#exporter = new Exporter(settings, scope.env, scope.warn);
  }

  /** Only an interceptor is shown an activity's headers. This one changes nothing. */
  readonly interceptor: ActivityInterceptorsFactory = (context) => ({
    inbound: {
      execute: (input, next) => {
        this.#callers.set(context, callerIn(input.headers));
        return next(input);
      },
    },
  });

  /** Listens to the attempt that is under way. */
  readonly trace = ({ session, turn: number, attempt }: Attempt): Spans => {
    const context = Context.current();
    const { activityId, workflowExecution } = context.info;
    const { captureContent } = this.settings;
    const provider = providerOf(this.scope.model);
    const inputs = new Map<string, JsonObject>();
    let requests = 0;
    let work: Promise<void> | undefined;

    const inTurn = (step: (turn: TracedTurn) => void | Promise<void>, prompt?: string): void => {
      work = Promise.resolve(work)
        .then(() => this.#turns.find(session, number, { caller: this.#callers.get(context), prompt }))
        .then((turn) => (turn.sampled ? step(turn) : undefined))
        .catch((error) => this.scope.warn(`A span of session ${session} was lost: ${messageOf(error)}`));
    };
    const addChild = (name: string, durationMs: number, body: SpanBody): void => {
      const end = Date.now();
      inTurn(({ traceId, spanId: parentSpanId }) => {
        const ids = { traceId, parentSpanId, spanId: spanId(parentSpanId, name) };
        this.#exporter.add({ ...body, ...ids, start: end - durationMs, end });
      });
    };

    return {
      request: (request) => {
        // Another attempt sends another request, which is paid for, and so is a span of its own.
        const name = `${workflowExecution?.runId}/${activityId}/${attempt}/${requests++}`;
        addChild(name, request.durationMs, describeRequest(session, provider, request));
      },
      event: (event) => {
        switch (event.type) {
          case 'user':
            return inTurn(() => {}, captureContent ? event.text : undefined);
          case 'tool_start':
            return void inputs.set(event.callId, event.input);
          case 'tool_end': {
            const content = captureContent ? { input: inputs.get(event.callId) } : undefined;
            return addChild(event.callId, event.durationMs, describeCall(session, event, content));
          }
          case 'turn_end':
            return inTurn(async (turn) => {
              if (!(await this.#turns.claimEnd(session, event.turn))) return;
              const body = describeTurn(session, provider, event, captureContent ? turn : undefined);
              this.#exporter.add({ ...turn, ...body, end: Date.now() });
            });
          default:
            event satisfies never;
        }
      },
      flush: async () => work?.then(() => this.#exporter.catchUp()),
    };
  };

  close(): Promise<void> {
    return this.#exporter.close();
  }
}

interface TracedTurn extends SpanContext {
  parentSpanId?: string;
  /** In milliseconds since 1970. */
  start: number;
  /** Kept only where spans may hold what was said. */
  prompt?: string;
}

/** Where each turn stands in its trace. The first activity to ask decides, and the store tells all others the same. */
class Turns {
  constructor(
    private readonly store: Store,
    private readonly namespace: string,
    private readonly sampler: TracingSettings['sampler'],
  ) {}

  /** With no `number`, the session's latest turn. A subagent's turn goes under its parent's, and any other under `caller`. */
  async find(
    session: string,
    number: number | undefined,
    { caller, prompt }: { caller?: SpanContext; prompt?: string },
  ): Promise<TracedTurn> {
    const key = `trace-${number ?? (await this.store.getSession(session))?.turns ?? 0}`;
    const known = await this.store.getValue<TracedTurn>(session, key);
    if (known) return known;

    const delegator = (await this.store.getSession(session))?.parent;
    const parent = delegator === undefined ? caller : await this.find(delegator, undefined, { caller });
    const traceId = parent?.traceId ?? digest(this.namespace, session).slice(0, 32);
    const turn: TracedTurn = {
      traceId,
      spanId: spanId(this.namespace, session, key),
      parentSpanId: parent?.spanId,
      sampled: this.#isSampled(traceId, parent),
      start: Date.now(),
      prompt,
    };
    return (await this.store.putOnce(session, key, turn)).value;
  }

  /** True only once, however often the activity that ends the turn is retried. */
  async claimEnd(session: string, number: number): Promise<boolean> {
    return (await this.store.putOnce(session, `trace-${number}.end`, {})).won;
  }

  /** It goes by the trace's id, so all turns of a trace get the same answer. */
  #isSampled(traceId: string, parent: SpanContext | undefined): boolean {
    if (parent && this.sampler.followsCaller) return parent.sampled;
    return Number(`0x${traceId.slice(-8)}`) < this.sampler.ratio * 2 ** 32;
  }
}

function spanId(...names: string[]): string {
  return digest(...names).slice(0, 16);
}

function digest(...names: string[]): string {
  return createHash('sha256').update(JSON.stringify(names)).digest('hex');
}
