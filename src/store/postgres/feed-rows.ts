/** Feeds as rows, whose position is the cursor. A notification only says where to look, so losing one loses nothing. */
import type { FeedEvent, SessionEvent } from '../../contract/events.js';
import { parseStored } from '../damage.js';
import { DatabaseAway } from '../errors.js';
import { eventAt, Followers, malformedCursor } from '../followers.js';
import type { EventTypes, FeedReading } from '../store.js';
import type { Database } from './database.js';
import { FEED_CHANNEL, FeedWriter } from './feed-writer.js';
import { IN_SESSION, type Scope } from './scope.js';

const PAGE_EVENTS = 500;
/** A page ends with the event that passes this. A reader that stalls keeps its page in memory. */
const PAGE_BYTES = 64 * 1024;

/** Most events name their type first. One that does not is read. */
const IS_WANTED = `($4::text[] IS NULL OR NOT starts_with(substr(body, 1, 9), '{"type":"')
  OR split_part(substr(body, 1, 40), '"', 4) = ANY($4))`;
const AFTER = pageQuery('>', 'position');
const UP_TO = pageQuery('<=', 'position DESC');

export class FeedRows {
  readonly #database: Database;
  readonly #followers: Followers;
  readonly #writer: FeedWriter;

  constructor(database: Database) {
    this.#database = database;
    this.#followers = new Followers((wake) => database.listen(FEED_CHANNEL, wake));
    this.#writer = new FeedWriter(database);
  }

  async publish(scope: Scope, events: FeedEvent[]): Promise<void> {
    if (events.length === 0) return;
    await this.#writer.append(
      scope,
      events.map((event) => JSON.stringify(event)),
    );
  }

  async end(scope: Scope): Promise<string> {
    const [last] = await this.#database.query<{ position: string | null }>(
      `SELECT max(position) AS position FROM perdure_events WHERE ${IN_SESSION}`,
      scope,
    );
    return last?.position ?? '0';
  }

  async *read(scope: Scope, { cursor = '0', follow, types }: FeedReading): AsyncIterable<SessionEvent> {
    const database = this.#database;
    let position = checkedCursor(cursor);
    async function* readNew(): AsyncIterable<SessionEvent> {
      try {
        for (let more = true; more; ) {
          const page = await readPage(database, AFTER, scope, position, types);
          position = page.events.at(-1)?.cursor ?? position;
          ({ more } = page);
          yield* page.events;
        }
      } catch (error) {
        const willTryAgain = follow && !follow.aborted;
        if (!(error instanceof DatabaseAway && willTryAgain)) throw error;
      }
    }
    yield* follow ? this.#followers.follow(scope.join('/'), follow, readNew) : readNew();
  }

  async *readBackwards(scope: Scope, cursor?: string, types?: EventTypes): AsyncIterable<SessionEvent> {
    let position = checkedCursor(cursor ?? (await this.end(scope)));
    for (;;) {
      const { events, more } = await readPage(this.#database, UP_TO, scope, position, types);
      yield* events;
      const oldest = events.at(-1);
      if (!more || !oldest) return;
      position = String(BigInt(oldest.cursor) - 1n);
    }
  }

  async drop(scope: Scope): Promise<void> {
    await this.#database.query(`DELETE FROM perdure_events WHERE ${IN_SESSION}`, scope);
  }

  async close(): Promise<void> {
    this.#followers.close();
    await this.#writer.idle();
  }
}

function checkedCursor(cursor: string): string {
  if (!/^\d{1,18}$/.test(cursor)) throw malformedCursor(cursor);
  return cursor;
}

function pageQuery(comparison: string, order: string): string {
  return `
    SELECT position, body, through FROM (
      SELECT position, body, sum(octet_length(body)) OVER (ORDER BY ${order}) AS through FROM perdure_events
      WHERE ${IN_SESSION} AND position ${comparison} $3 AND ${IS_WANTED} ORDER BY ${order} LIMIT ${PAGE_EVENTS}) AS page
    WHERE through - octet_length(body) < ${PAGE_BYTES} ORDER BY ${order}`;
}

async function readPage(
  database: Database,
  query: string,
  scope: Scope,
  from: string,
  types?: EventTypes,
): Promise<{ events: SessionEvent[]; more: boolean }> {
  const rows = await database.query<{ position: string; body: string; through: string }>(query, [
    ...scope,
    from,
    types ?? null,
  ]);
  const events = rows.map(({ position, body }) =>
    eventAt(position, body, parseStored<FeedEvent>(body, `position ${position} of perdure_events`)),
  );
  return { events, more: rows.length === PAGE_EVENTS || Number(rows.at(-1)?.through) >= PAGE_BYTES };
}
