import { getHeapStatistics } from 'node:v8';
import type { TurnEnd } from '../contract/result.js';
import type { Entry } from '../contract/transcript.js';
import { type Conversation, conversationFrom, extend, isBase } from '../conversation/index.js';
import { StoreError } from './errors.js';
import type { Store } from './store.js';

/** Over all sessions of a worker, as JSON. Tokens would be no measure: an image has few, and is large. */
const CACHED_BYTES = Math.min(128 * 2 ** 20, getHeapStatistics().heap_size_limit / 16);

interface Cached {
  head: string;
  conversation: Conversation;
  bytes: number;
}

/** Remembers each session's latest conversation, so that a step reads only the entries that are new. */
export class Conversations {
  /** Least recently used first. */
  readonly #latest = new Map<string, Cached>();
  #bytes = 0;

  constructor(
    private readonly store: Store,
    private readonly limit = CACHED_BYTES,
  ) {}

  async at(session: string, head: string): Promise<Conversation> {
    const cached = this.#latest.get(session);
    if (cached?.head === head) return cached.conversation;

    const newer: Entry[] = [];
    for await (const entry of lineage(this.store, session, head)) {
      newer.push(entry);
      const known = !isBase(entry) && entry.parent === cached?.head ? cached : undefined;
      const from = isBase(entry) ? conversationFrom(entry) : known?.conversation;
      if (!from) continue;
      const conversation = newer.reduceRight(extend, from);
      const bytes = newer.reduce((sum, one) => sum + Buffer.byteLength(JSON.stringify(one)), known?.bytes ?? 0);
      this.#remember(session, { head, conversation, bytes });
      return conversation;
    }
    throw new StoreError(`The transcript of session ${session} has no beginning.`, true);
  }

  #forget(session: string): void {
    this.#bytes -= this.#latest.get(session)?.bytes ?? 0;
    this.#latest.delete(session);
  }

  #remember(session: string, cached: Cached): void {
    this.#forget(session);
    this.#latest.set(session, cached);
    this.#bytes += cached.bytes;
    for (const oldest of this.#latest.keys()) {
      if (this.#bytes <= this.limit || oldest === session) break;
      this.#forget(oldest);
    }
  }
}

/** From `head` back to the very first entry, through the sessions that this one was forked from. */
export async function* lineage(store: Store, session: string, head: string): AsyncGenerator<Entry & { owner: string }> {
  for await (const entry of store.ancestry(session, head)) {
    yield { ...entry, owner: session };
    if (entry.kind === 'fork') yield* lineage(store, entry.session, entry.head);
  }
}

export async function lastTurnEnd(store: Store, session: string, head: string): Promise<TurnEnd | undefined> {
  for await (const entry of store.ancestry(session, head)) if (entry.kind === 'turn_end') return entry.end;
  return undefined;
}
