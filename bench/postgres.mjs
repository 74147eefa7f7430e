// The tests' PostgreSQL, for plain Node, which cannot import TypeScript.
import { buildSync } from 'esbuild';
import { inRepository } from './rig.mjs';

/** Runs `work` with a fresh server: `{ url, pause, resume }`. */
export async function withPostgres(work) {
  const outfile = inRepository('node_modules/.cache/perdure/postgres.mjs');
  const entryPoints = [inRepository('tests/support/postgres.ts')];
  buildSync({ entryPoints, outfile, bundle: true, format: 'esm', platform: 'node', packages: 'external' });
  const postgres = await (await import(outfile)).startPostgres();
  try {
    return await work(postgres);
  } finally {
    await postgres.stop();
  }
}
