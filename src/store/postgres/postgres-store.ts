/** The store for workers on many machines. */
import type { FeedEvent, SessionEvent } from '../../contract/events.js';
import type { Entry, SessionRecord } from '../../contract/transcript.js';
import { type BlobContent, findBlob, type StoredBlob } from '../blob-content.js';
import { missingEntry, parseStored } from '../damage.js';
import { StoreError } from '../errors.js';
import type { EventTypes, FeedReading, SessionQuery, Store } from '../store.js';
import { findBlobRows, writeBlobRows } from './blob-rows.js';
import { Database } from './database.js';
import { FeedRows } from './feed-rows.js';
import { migrate } from './migrations.js';
import { NoticeChannel } from './notice-channel.js';
import { IN_SESSION, keyFor, type Scope } from './scope.js';

/** Most walks stop after the few entries that the caller has not cached, so batches start small and then grow. */
const FIRST_BATCH = 4;
const LARGEST_BATCH = 256;

/** The subquery's LIMIT makes each link a look-up by primary key, however stale the planner's statistics are. */
const ANCESTORS = `
  WITH RECURSIVE chain AS (
    SELECT session, parent, body, 1 AS depth FROM perdure_entries WHERE ${IN_SESSION} AND id = $3
    UNION ALL
    SELECT link.*, depth + 1 FROM chain, LATERAL (
      SELECT session, parent, body FROM perdure_entries WHERE ${IN_SESSION} AND id = chain.parent LIMIT 1) AS link
    WHERE depth < $4)
  SELECT session, body FROM chain ORDER BY depth`;

const MATCHING_SESSIONS = `
  FROM perdure_sessions WHERE namespace = $1 AND ($2::text[] IS NULL OR state = ANY($2)) AND ($3 OR parent IS NULL)
    AND id_and_title ~ ALL($4) AND ($5::text[] IS NULL OR session = ANY($5)) AND session <> ALL($6)
    AND ($7::text IS NULL OR parent = $7)`;
const PAGE_OF_SESSIONS = `
  SELECT session, body ${MATCHING_SESSIONS} AND updated_at <= $8 AND (updated_at < $8 OR session COLLATE "C" > $9)
  ORDER BY updated_at DESC, session COLLATE "C" LIMIT $10`;

const SESSION_TABLES = ['sessions', 'entries', 'claims', 'blobs', 'chunks', 'events'];

export async function openPostgresStore(url: string, namespace: string): Promise<Store> {
  const database = new Database(url);
  try {
    await migrate(database);
  } catch (error) {
    await database.close();
    throw error;
  }
  return new PostgresStore(database, keyFor(namespace));
}

class PostgresStore implements Store {
  readonly #database: Database;
  readonly #namespace: string;
  readonly #feeds: FeedRows;
  readonly #notices: NoticeChannel;

  constructor(database: Database, namespace: string) {
    this.#database = database;
    this.#namespace = namespace;
    this.#feeds = new FeedRows(database);
    this.#notices = new NoticeChannel(database);
  }

  async putEntry(session: string, entry: Entry): Promise<Entry> {
    const parent = entry.parent === null ? null : keyFor(entry.parent);
    const written = await this.#database.query(
      'INSERT INTO perdure_entries VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING RETURNING 1',
      [...this.#scope(session), keyFor(entry.id), parent, JSON.stringify(entry)],
    );
    const stored = written.length > 0 ? entry : await this.getEntry(session, entry.id);
    if (!stored) throw missingEntry(session, entry.id);
    return stored;
  }

  async getEntry(session: string, id: string): Promise<Entry | undefined> {
    const query = `SELECT session, body FROM perdure_entries WHERE ${IN_SESSION} AND id = $3`;
    return (await this.#bodies<Entry>(query, [...this.#scope(session), keyFor(id)]))[0];
  }

  async *ancestry(session: string, head: string): AsyncIterable<Entry> {
    let next: string | null = head;
    for (let batch = FIRST_BATCH; next !== null; batch = Math.min(batch * 4, LARGEST_BATCH)) {
      const entries: Entry[] = await this.#bodies(ANCESTORS, [...this.#scope(session), keyFor(next), batch]);
      const oldest = entries.at(-1);
      if (!oldest) throw missingEntry(session, next);
      yield* entries;
      next = oldest.parent;
    }
  }

  async putOnce<T>(session: string, key: string, value: T): Promise<{ won: boolean; value: T }> {
    const written = await this.#database.query(
      'INSERT INTO perdure_claims VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING 1',
      [...this.#scope(session), keyFor(key), JSON.stringify({ key, value })],
    );
    if (written.length > 0) return { won: true, value };
    const stored = await this.#readValue<T>(session, key);
    if (!stored) throw new StoreError(`Session ${JSON.stringify(session)} was removed while in use.`, true);
    return { won: false, value: stored.value };
  }

  async getValue<T>(session: string, key: string): Promise<T | undefined> {
    return (await this.#readValue<T>(session, key))?.value;
  }

  putBlob(session: string, content: BlobContent): Promise<StoredBlob> {
    return writeBlobRows(this.#database, this.#scope(session), content);
  }

  getBlob(session: string, ref: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    return findBlob(this, session, ref, (owner) => findBlobRows(this.#database, this.#scope(owner), ref));
  }

  async saveSession(record: SessionRecord): Promise<void> {
    await this.#database.query(
      `INSERT INTO perdure_sessions AS stored VALUES ($1, $2, $3, $4, $5)
       ON CONFLICT (namespace, session) DO UPDATE SET revision = $3, updated_at = $4, body = $5
       WHERE stored.revision <= $3`,
      [...this.#scope(record.id), record.revision, record.updatedAt, JSON.stringify(record)],
    );
  }

  async getSession(id: string): Promise<SessionRecord | undefined> {
    const query = `SELECT session, body FROM perdure_sessions WHERE ${IN_SESSION}`;
    return (await this.#bodies<SessionRecord>(query, this.#scope(id)))[0];
  }

  listSessions(): Promise<SessionRecord[]> {
    const query = 'SELECT session, body FROM perdure_sessions WHERE namespace = $1 ORDER BY updated_at DESC';
    return this.#bodies(query, [this.#namespace]);
  }

  async findSessions(query: SessionQuery): Promise<{ records: SessionRecord[]; total: number }> {
    const { states, words = [], subagents = true, parent, only, except = [], after, limit } = query;
    const ids = [only?.map(keyFor), except.map(keyFor), parent && JSON.stringify(parent)];
    const filter = [this.#namespace, states, subagents, words.map(wordPattern), ...ids];
    const page = [after?.updatedAt ?? Infinity, after && keyFor(after.id), limit];
    const records = await this.#bodies<SessionRecord>(PAGE_OF_SESSIONS, [...filter, ...page]);
    if (!after && records.length !== limit) return { records, total: records.length };
    const [counted] = await this.#database.query<{ count: string }>(`SELECT count(*) ${MATCHING_SESSIONS}`, filter);
    return { records, total: Number(counted?.count) };
  }

  eraseSession(id: string): Promise<void> {
    return this.#database.transaction(async (query) => {
      for (const table of SESSION_TABLES) {
        await query(`DELETE FROM perdure_${table} WHERE ${IN_SESSION}`, this.#scope(id));
      }
    });
  }

  publish(session: string, events: FeedEvent[]): Promise<void> {
    return this.#feeds.publish(this.#scope(session), events);
  }

  feedEnd(session: string): Promise<string> {
    return this.#feeds.end(this.#scope(session));
  }

  async *readFeed(session: string, { patient, ...reading }: FeedReading = {}): AsyncIterable<SessionEvent> {
    const { follow } = reading;
    const leave = follow && !patient ? this.#notices.watch(this.#keyOf(session), follow) : undefined;
    try {
      yield* this.#feeds.read(this.#scope(session), reading);
    } finally {
      leave?.();
    }
  }

  readFeedBackwards(session: string, cursor?: string, types?: EventTypes): AsyncIterable<SessionEvent> {
    return this.#feeds.readBackwards(this.#scope(session), cursor, types);
  }

  dropFeed(session: string): Promise<void> {
    return this.#feeds.drop(this.#scope(session));
  }

  isWatched(session: string): boolean {
    return this.#notices.isWatched(this.#keyOf(session));
  }

  notify(topic: string): Promise<void> {
    return this.#notices.send(this.#keyOf(topic));
  }

  listen(topic: string, listener: () => void): () => void {
    return this.#notices.listeners.add(this.#keyOf(topic), listener);
  }

  async close(): Promise<void> {
    this.#notices.close();
    await this.#feeds.close();
    await this.#database.close();
  }

  #scope(session: string): Scope {
    return [this.#namespace, keyFor(session)];
  }

  #keyOf(name: string): string {
    return this.#scope(name).join('/');
  }

  async #readValue<T>(session: string, key: string): Promise<{ value: T } | undefined> {
    const query = `SELECT session, body FROM perdure_claims WHERE ${IN_SESSION} AND key = $3`;
    return (await this.#bodies<{ value: T }>(query, [...this.#scope(session), keyFor(key)]))[0];
  }

  async #bodies<T>(query: string, values: unknown[]): Promise<T[]> {
    const rows = await this.#database.query<{ session: string; body: string }>(query, values);
    return rows.map(({ session, body }) => parseStored<T>(body, `session ${session} in ${this.#database.place}`));
  }
}

/** Finds a word in text that is escaped as in JSON. It spells out each case, since a database's locale may know only ASCII. */
function wordPattern(word: string): string {
  const literal = (text: string): string =>
    JSON.stringify(text)
      .slice(1, -1)
      .replace(/[\\^$.|?*+()[\]{}]/g, '\\$&');
  const letters = [...word.normalize()].map((letter) => {
    const cases = [letter, letter.toLowerCase(), letter.toUpperCase()];
    return [...new Set([...cases, ...cases.map((one) => one.normalize('NFD'))])].map(literal);
  });
  return String.raw`^(?:[^\\]|\\[^u]|\\u....)*` + letters.map((cases) => `(?:${cases.join('|')})`).join('');
}
