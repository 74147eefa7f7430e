import type { TurnEnd } from '../contract/result.js';
import type { Entry } from '../contract/transcript.js';
import { type Conversation, conversationFrom, extend, isBase } from '../policy/context/conversation.js';
import { StoreError } from './errors.js';
import type { Store } from './store.js';

/** About 64 MB of text, over all sessions of a worker. */
const CACHED_TOKENS = 16_000_000;

/** Remembers each session's latest conversation, so that a step reads only the entries that are new. */
export class Conversations {
  /** Least recently used first. */
  readonly #latest = new Map<string, { head: string; conversation: Conversation }>();
  #tokens = 0;

  constructor(private readonly store: Store) {}

  async at(session: string, head: string): Promise<Conversation> {
    const cached = this.#latest.get(session);
    if (cached?.head === head) return cached.conversation;

    const newer: Entry[] = [];
    for await (const entry of lineage(this.store, session, head)) {
      newer.push(entry);
      const known = entry.parent === cached?.head ? cached?.conversation : undefined;
      const from = isBase(entry) ? conversationFrom(entry) : known;
      if (!from) continue;
      const conversation = newer.reduceRight(extend, from);
      this.#remember(session, head, conversation);
      return conversation;
    }
    throw new StoreError(`The transcript of session ${session} has no beginning.`, true);
  }

  #forget(session: string): void {
    const cached = this.#latest.get(session);
    if (cached) this.#tokens -= weightOf(cached.conversation);
    this.#latest.delete(session);
  }

  #remember(session: string, head: string, conversation: Conversation): void {
    this.#forget(session);
    this.#latest.set(session, { head, conversation });
    this.#tokens += weightOf(conversation);
    for (const oldest of this.#latest.keys()) {
      if (this.#tokens <= CACHED_TOKENS || oldest === session) break;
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

function weightOf({ tokens, cleared }: Conversation): number {
  return tokens + cleared.tokens;
}
