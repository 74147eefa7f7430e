/** PostgreSQL for a test or for a file. Where no server is installed, the tests that ask for one are skipped. */
import { afterAll } from 'vitest';
import { atEnd } from './lifetime.js';
import { needs } from './needs.js';
import { startPostgres } from './postgres.js';

/** A server that lasts as long as the test. */
export async function ownPostgres(context) {
  await needs(context, 'postgres');
  const postgres = await startPostgres();
  atEnd(postgres.stop);
  return postgres;
}

/** Call it at the top of a file. What it returns gives each of the file's tests the same server. */
export function sharedPostgres() {
  let starting;
  afterAll(async () => (await starting)?.stop());
  return async (context) => {
    await needs(context, 'postgres');
    starting ??= startPostgres();
    return starting;
  };
}
