/** Appends to feeds. While one statement is under way, the next gathers all that comes in. */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Database } from './database.js';
import type { Scope } from './scope.js';

export const FEED_CHANNEL = 'perdure_feed';

/**
 * The locks make a feed's positions commit in rising order. Without them a reader could pass one still to come.
 * All workers take them in one order, so none can deadlock.
 */
const APPEND = `
  WITH turn AS MATERIALIZED (
    SELECT count(pg_advisory_xact_lock(hashtext($1), feed))
    FROM (SELECT DISTINCT hashtext(session) AS feed FROM unnest($2::text[]) AS session ORDER BY feed) AS feeds)
  INSERT INTO perdure_events (namespace, session, body)
  SELECT $1, session, body FROM turn, unnest($2::text[], $3::text[]) WITH ORDINALITY AS event (session, body, n)
  ORDER BY n`;

/** A statement that takes longer may be on a dead connection, so the feeds that are not in it go ahead. */
const OVERTAKE_MS = 250;

interface Batch {
  sessions: string[];
  bodies: string[];
  written: Promise<void>;
}

/** For the feeds of one namespace. */
export class FeedWriter {
  /** The batch that still takes events. */
  #open?: Batch;
  /** Resolves when the next batch may go. */
  #turn: Promise<unknown> = Promise.resolve();
  /** The latest unfinished append to each feed. The next waits for it, which keeps a feed in order. */
  readonly #unfinished = new Map<string, Promise<unknown>>();

  constructor(private readonly database: Database) {}

  append([namespace, session]: Scope, bodies: string[]): Promise<void> {
    const written = Promise.resolve(this.#unfinished.get(session)).then(() => {
      this.#open ??= this.#begin(namespace);
      for (const body of bodies) {
        this.#open.sessions.push(session);
        this.#open.bodies.push(body);
      }
      return this.#open.written;
    });
    const forget = (): unknown => this.#unfinished.get(session) === settled && this.#unfinished.delete(session);
    const settled: Promise<unknown> = written.then(forget, forget);
    this.#unfinished.set(session, settled);
    return written;
  }

  async idle(): Promise<void> {
    await Promise.all(this.#unfinished.values());
  }

  #begin(namespace: string): Batch {
    const sessions: string[] = [];
    const bodies: string[] = [];
    const closed = this.#turn.then(async () => {
      await nextTurn();
      this.#open = undefined;
    });
    const written = closed.then(() => this.database.query(APPEND, [namespace, sessions, bodies]));
    this.#turn = closed.then(() =>
      Promise.race([written.catch(() => {}), sleep(OVERTAKE_MS, undefined, { ref: false })]),
    );
    // Sent apart: NOTIFY holds a server-wide lock until its commit, which must not include a wait for the disk.
    const notify = (): Promise<void> =>
      this.database.notify(
        FEED_CHANNEL,
        sessions.map((key) => `${namespace}/${key}`),
      );
    return { sessions, bodies, written: written.then(notify) };
  }
}
