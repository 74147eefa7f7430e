/** Appends to feeds. One statement is under way at a time, and the next takes along all that has come in meanwhile. */
import { setImmediate as nextTurn } from 'node:timers/promises';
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

interface Batch {
  sessions: string[];
  bodies: string[];
  written: Promise<void>;
}

/** For the feeds of one namespace. */
export class FeedWriter {
  /** The batch that still takes events. */
  #open?: Batch;
  #latest: Promise<unknown> = Promise.resolve();

  constructor(private readonly database: Database) {}

  append([namespace, session]: Scope, bodies: string[]): Promise<void> {
    this.#open ??= this.#begin(namespace);
    for (const body of bodies) {
      this.#open.sessions.push(session);
      this.#open.bodies.push(body);
    }
    return this.#open.written;
  }

  async idle(): Promise<void> {
    await this.#latest;
  }

  #begin(namespace: string): Batch {
    const sessions: string[] = [];
    const bodies: string[] = [];
    const written = this.#latest.then(async () => {
      await nextTurn();
      this.#open = undefined;
      await this.database.query(APPEND, [namespace, sessions, bodies]);
    });
    this.#latest = written.catch(() => {});
    // Sent apart: NOTIFY holds a server-wide lock until its commit, which must not include a wait for the disk.
    const notify = (): Promise<void> =>
      this.database.notify(
        FEED_CHANNEL,
        sessions.map((key) => `${namespace}/${key}`),
      );
    return { sessions, bodies, written: written.then(notify) };
  }
}
