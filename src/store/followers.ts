/** Following feeds. All followers in a process share one watch on the back end, kept only while there are any. */
import { createHash } from 'node:crypto';
import type { FeedEvent, SessionEvent } from '../contract/events.js';
import type { Watch } from './notices.js';

/** Catches what a watch misses: network file systems, exhausted inotify limits, connection poolers. */
const POLL_MS = 1000;

export class CursorError extends RangeError {
  readonly code = 'invalid_request';
  readonly field = 'cursor';
}

export function malformedCursor(cursor: string): CursorError {
  return new CursorError(
    `${JSON.stringify(cursor.slice(0, 80))} is not a cursor of this store. Pass the "cursor" of an event, unchanged.`,
  );
}

const LARGE_EVENT = 32 * 1024;
const largeEvents = new Map<string, WeakRef<SessionEvent>>();
const collected = new FinalizationRegistry<string>((key) => largeEvents.get(key)?.deref() ?? largeEvents.delete(key));

/** Each reader keeps its latest event while it waits, and there may be a thousand. They share one copy of a large event. */
export function eventAt(cursor: string, text: string, parsed: FeedEvent): SessionEvent {
  const event = { ...parsed, cursor };
  if (text.length < LARGE_EVENT) return event;
  const key = `${cursor} ${createHash('sha256').update(text).digest('base64')}`;
  const shared = largeEvents.get(key)?.deref();
  if (shared) return shared;
  largeEvents.set(key, new WeakRef(event));
  collected.register(event, key);
  return event;
}

export class Followers {
  readonly #byFeed = new Map<string, Set<() => void>>();
  readonly #watch: Watch;
  #stopWatching: (() => void) | undefined;
  #closed = false;

  constructor(watch: Watch) {
    this.#watch = watch;
  }

  /** Calls `readNew`, which keeps its own place, whenever the feed may have grown, and once more after the abort. */
  async *follow(
    key: string,
    signal: AbortSignal,
    readNew: () => AsyncIterable<SessionEvent>,
  ): AsyncIterable<SessionEvent> {
    let wake = (): void => {};
    const leave = signal.aborted || this.#closed ? undefined : this.#join(key, () => wake());
    const finish = (): void => {
      leave?.();
      wake();
    };
    signal.addEventListener('abort', finish);
    try {
      while (!this.#closed) {
        // Both are set before the read, so that nothing which happens during it goes unnoticed.
        const last = signal.aborted;
        const woken = new Promise<void>((resolve) => {
          wake = resolve;
        });
        yield* readNew();
        if (last) return;
        await woken;
      }
    } finally {
      signal.removeEventListener('abort', finish);
      leave?.();
    }
  }

  wake(key?: string): void {
    for (const feed of key === undefined ? this.#byFeed.keys() : [key]) {
      for (const wake of this.#byFeed.get(feed) ?? []) wake();
    }
  }

  /** Ends every follower. */
  close(): void {
    this.#closed = true;
    this.wake();
    this.#byFeed.clear();
    this.#stopIfIdle();
  }

  #join(key: string, wake: () => void): () => void {
    this.#stopWatching ??= this.#startWatching();
    const followers = this.#byFeed.get(key) ?? new Set();
    this.#byFeed.set(key, followers.add(wake));
    return () => {
      if (followers.delete(wake) && followers.size === 0) this.#byFeed.delete(key);
      this.#stopIfIdle();
    };
  }

  #startWatching(): () => void {
    const poll = setInterval(() => this.wake(), POLL_MS);
    const stop = this.#watch((key) => this.wake(key));
    return () => {
      clearInterval(poll);
      stop();
    };
  }

  #stopIfIdle(): void {
    if (this.#byFeed.size > 0) return;
    this.#stopWatching?.();
    this.#stopWatching = undefined;
  }
}
