/**
 * All that a session keeps outside Temporal. Begin with the `Store` interface here. `files` and `postgres` each implement
 * it, `open-store.ts` picks one, and the rest is written once on top of it.
 */
import type { FeedEvent, SessionEvent } from '../contract/events.js';
import type { Entry, SessionRecord } from '../contract/transcript.js';
import { fileNameFor } from '../system/paths.js';

/**
 * The data of one Temporal namespace. Session ids and keys may be any text.
 * A write is durable when it returns, unless it says otherwise. A back end that is away or full throws.
 */
export interface Store {
  /** Write-once. Returns the stored entry, which is an earlier writer's if the id was taken. */
  putEntry(session: string, entry: Entry): Promise<Entry>;
  getEntry(session: string, id: string): Promise<Entry | undefined>;
  /** From `head` back to the session's first entry, read only as far as the caller goes. Throws at a missing link. */
  ancestry(session: string, head: string): AsyncIterable<Entry>;

  /** A small JSON value under a key. Exactly one writer wins, and all get the winner's value. */
  putOnce<T>(session: string, key: string, value: T): Promise<{ won: boolean; value: T }>;
  getValue<T>(session: string, key: string): Promise<T | undefined>;

  /** Stores bytes in bounded memory. The `ref` (`data_` and 24 hex digits) derives from the content. */
  putBlob(session: string, content: Uint8Array | AsyncIterable<Uint8Array>): Promise<{ ref: string; bytes: number }>;
  /** The blob's chunks, from this session or one that it was forked from; undefined if there is none. */
  getBlob(session: string, ref: string): Promise<AsyncIterable<Uint8Array> | undefined>;

  /** Ignored if the stored revision is higher. Atomic, and durable unless `state` is `running`. */
  saveSession(record: SessionRecord): Promise<void>;
  getSession(id: string): Promise<SessionRecord | undefined>;
  /** Most recently updated first. Later listings may share the records, so do not change them. */
  listSessions(): Promise<SessionRecord[]>;
  /** A page of the records that match, in the order of `byRecency`. `total` counts those of all pages. */
  findSessions(query: SessionQuery): Promise<{ records: SessionRecord[]; total: number }>;
  /** Removes all that the session has, whoever needs it. Callers go through `removal.ts`, which spares forks. */
  eraseSession(id: string): Promise<void>;

  /** Appends to the live feed, in order. Not synced: a power cut may lose the last events. */
  publish(session: string, events: FeedEvent[]): Promise<void>;
  /** The cursor after the newest event. */
  feedEnd(session: string): Promise<string>;
  /**
   * Events after `cursor`, or from the start. With `follow` it waits for more until that signal aborts, then yields
   * what is left and ends.
   */
  readFeed(session: string, options?: FeedReading): AsyncIterable<SessionEvent>;
  /** Newest first, from the event that has `cursor` or else from the end, read only as far as the caller goes. */
  readFeedBackwards(session: string, cursor?: string, types?: EventTypes): AsyncIterable<SessionEvent>;
  /** Drops the feed's events. Cursors given out before stay valid. */
  dropFeed(session: string): Promise<void>;
  /** Whether somebody follows the feed for its live text. It may say so wrongly, and does where a write costs little. */
  isWatched(session: string): boolean;

  /** Calls the topic's listeners in every process. It never throws: a notice may be lost, or come twice. */
  notify(topic: string): Promise<void>;
  /** Returns the way to stop listening. */
  listen(topic: string, listener: () => void): () => void;

  close(): Promise<void>;
}

export interface FeedReading {
  cursor?: string;
  follow?: AbortSignal;
  /** The follower shows no live text, so workers need not hurry with it. */
  patient?: boolean;
  /** For a read that does not follow. */
  types?: EventTypes;
}

/** The only events that a reader looks for. The store passes over the others where it can do so without parsing them. */
export type EventTypes = readonly FeedEvent['type'][];

export interface SessionQuery {
  states?: readonly SessionRecord['state'][];
  /** Each is in the id or the title, in any case. None holds a space. */
  words?: string[];
  /** `false` leaves out the sessions of subagents. */
  subagents?: boolean;
  /** Only the subagents of this session. */
  parent?: string;
  only?: string[];
  except?: string[];
  /** The last record of the page before. */
  after?: Recency;
  limit?: number;
}

type Recency = Pick<SessionRecord, 'id' | 'updatedAt'>;

/** Most recently updated first, and then by the key under which a session is stored. */
export function byRecency(a: Recency, b: Recency): number {
  if (a.updatedAt !== b.updatedAt || a.id === b.id) return b.updatedAt - a.updatedAt;
  return fileNameFor(a.id) < fileNameFor(b.id) ? -1 : 1;
}
