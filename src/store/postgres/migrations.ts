import { StoreError } from '../errors.js';
import type { Database, Query } from './database.js';

/**
 * Migration n makes schema version n + 1. Add to the end, and never edit one that was released.
 * JSON is kept as `text`, since `jsonb` refuses NULs and lone surrogates.
 */
const MIGRATIONS = [
  `CREATE TABLE perdure_sessions (
     namespace text, session text, revision bigint NOT NULL, updated_at double precision NOT NULL, body text NOT NULL,
     PRIMARY KEY (namespace, session));
   CREATE TABLE perdure_entries (
     namespace text, session text, id text, parent text, body text NOT NULL,
     PRIMARY KEY (namespace, session, id));
   CREATE TABLE perdure_claims (
     namespace text, session text, key text, body text NOT NULL,
     PRIMARY KEY (namespace, session, key));
   CREATE TABLE perdure_blobs (
     namespace text, session text, ref text, upload uuid NOT NULL, chunks integer NOT NULL,
     PRIMARY KEY (namespace, session, ref));
   CREATE TABLE perdure_chunks (
     namespace text, session text, upload uuid, position integer, bytes bytea NOT NULL,
     PRIMARY KEY (namespace, session, upload, position));
   CREATE TABLE perdure_events (
     namespace text, session text, position bigint GENERATED ALWAYS AS IDENTITY, body text NOT NULL,
     PRIMARY KEY (namespace, session, position));`,
  // The server derives these columns, so they stay right while a worker of an earlier release still writes.
  // Inside a JSON string every quotation mark is escaped, so the patterns can match only keys.
  String.raw`ALTER TABLE perdure_sessions
     ADD state text GENERATED ALWAYS AS (substring(body FROM '"state":"([a-z_]+)"')) STORED,
     ADD parent text GENERATED ALWAYS AS (substring(body FROM '"parent":("(?:[^"\\]|\\.)*")')) STORED,
     ADD id_and_title text GENERATED ALWAYS AS (
       substring(body FROM '"id":"((?:[^"\\]|\\.)*)"') || ' ' ||
       coalesce(substring(body FROM '"title":"((?:[^"\\]|\\.)*)"'), '')) STORED;
   CREATE INDEX perdure_sessions_by_time ON perdure_sessions (namespace, updated_at DESC, session COLLATE "C");
   CREATE INDEX perdure_sessions_by_state ON perdure_sessions (namespace, parent, state);`,
];

/** Workers that start together take turns. A schema that is up to date needs neither the lock nor the right to DDL. */
export async function migrate(database: Database): Promise<void> {
  if ((await schemaVersion(database.query, database.place)) === MIGRATIONS.length) return;
  await database.transaction(async (query) => {
    await query('SET TRANSACTION ISOLATION LEVEL READ COMMITTED');
    await query(`SELECT pg_advisory_xact_lock(hashtext('perdure_migrations'))`);
    await query(`CREATE TABLE IF NOT EXISTS perdure_migrations (
      version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())`);
    const applied = await schemaVersion(query, database.place);
    for (const [index, migration] of MIGRATIONS.entries()) {
      if (index < applied) continue;
      await query(migration);
      await query('INSERT INTO perdure_migrations (version) VALUES ($1)', [index + 1]);
    }
  });
}

async function schemaVersion(query: Query, place: string): Promise<number> {
  const tables = await query(`SELECT 1 WHERE to_regclass('perdure_migrations') IS NOT NULL`);
  if (tables.length === 0) return 0;
  const [row] = await query<{ version: number | null }>('SELECT max(version) AS version FROM perdure_migrations');
  const version = row?.version ?? 0;
  if (version <= MIGRATIONS.length) return version;
  throw new StoreError(
    `The store at ${place} has schema version ${version}, and this Perdure reads version ${MIGRATIONS.length}. ` +
      'Nothing was changed. Go back to the newer Perdure that wrote it, or set PERDURE_STORE_URL to another database.',
    true,
  );
}
