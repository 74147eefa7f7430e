// Whether a job's store holds any of some marks. It reads the files or the tables itself.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';

const rootOf = (job) => job.split('-')[0];

export function storedInFiles(sessions) {
  return (job, marks) =>
    readdirSync(sessions)
      .filter((name) => name.split('.')[0] === rootOf(job))
      .flatMap((name) => ['entries', 'claims'].map((kind) => join(sessions, name, kind)))
      .filter(existsSync)
      .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
      .filter((path) => path.endsWith('.json'))
      .some((path) => marks.some((mark) => readFileSync(path, 'utf8').includes(mark)));
}

const SEARCH = `
  SELECT 1 FROM (SELECT session, body FROM perdure_entries UNION ALL SELECT session, body FROM perdure_claims) AS stored
  WHERE split_part(session, '.', 1) = $1 AND body LIKE ANY ($2) LIMIT 1`;

/** Undefined while the database is down. */
export function storedInPostgres(url) {
  return async (job, marks) => {
    const database = new pg.Client(url).on('error', () => {});
    try {
      await database.connect();
      return (await database.query(SEARCH, [rootOf(job), marks.map((mark) => `%${mark}%`)])).rowCount > 0;
    } catch (error) {
      if (error instanceof pg.DatabaseError && !error.code.startsWith('57P')) throw error;
      return undefined;
    } finally {
      await database.end();
    }
  };
}
