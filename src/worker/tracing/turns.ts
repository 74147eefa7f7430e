/** Where each turn stands in its trace. The first activity to ask decides, and the store tells all others the same. */
import { createHash } from 'node:crypto';
import type { Store } from '../../store/store.js';
import type { SpanContext } from './caller.js';
import type { TracingSettings } from './settings.js';

export interface TracedTurn extends SpanContext {
  parentSpanId?: string;
  /** In milliseconds since 1970. */
  start: number;
  /** Kept only where spans may hold what was said. */
  prompt?: string;
}

export class Turns {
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

export function spanId(...names: string[]): string {
  return digest(...names).slice(0, 16);
}

function digest(...names: string[]): string {
  return createHash('sha256').update(JSON.stringify(names)).digest('hex');
}
