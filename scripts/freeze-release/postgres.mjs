// A PostgreSQL server, and a dump as plain SQL. pg_dump would have to match the server's version, and writes for psql.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import pg from 'pg';

/** The server that the release's tests use. Their helper is TypeScript, and needs packages within its reach. */
export async function startPostgres(rig) {
  const outfile = fileURLToPath(new URL('../../node_modules/.cache/freeze-release/postgres.mjs', import.meta.url));
  const entryPoints = [join(rig.build, 'tests/support/postgres.ts')];
  await build({ entryPoints, outfile, bundle: true, format: 'esm', platform: 'node', packages: 'external' });
  return (await import(outfile)).startPostgres();
}

const COLUMNS = `
  SELECT attname, concat_ws(' ', attname, format_type(atttypid, atttypmod), CASE WHEN attnotnull THEN 'NOT NULL' END,
    'DEFAULT ' || pg_get_expr(adbin, adrelid), CASE attidentity WHEN 'a' THEN 'GENERATED ALWAYS AS IDENTITY' END)
  FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
  WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum`;
const CONSTRAINTS = `SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = $1::regclass ORDER BY conname`;
const INDEXES = `
  SELECT pg_get_indexdef(indexrelid) FROM pg_index
  WHERE indrelid = $1::regclass AND indexrelid NOT IN (SELECT conindid FROM pg_constraint)`;
const SEQUENCES = `SELECT sequencename, last_value FROM pg_sequences WHERE last_value IS NOT NULL`;

export async function dump(url) {
  const client = new pg.Client(url);
  await client.connect();
  const rows = async (text, ...values) => (await client.query({ text, values, rowMode: 'array' })).rows;
  const statements = [];
  try {
    for (const [table] of await rows(`SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1`)) {
      const columns = await rows(COLUMNS, table);
      const members = [...columns.map(([, definition]) => definition), ...(await rows(CONSTRAINTS, table)).flat()];
      statements.push(`CREATE TABLE ${table} (\n  ${members.join(',\n  ')})`, ...(await rows(INDEXES, table)).flat());
      for (const row of await rows(`SELECT ${columns.map(([name]) => `quote_nullable(${name})`)} FROM ${table}`)) {
        statements.push(`INSERT INTO ${table} OVERRIDING SYSTEM VALUE VALUES (${row.join(', ')})`);
      }
    }
    for (const [name, last] of await rows(SEQUENCES)) statements.push(`SELECT setval('${name}', ${last})`);
  } finally {
    await client.end();
  }
  return `${statements.join(';\n')};\n`;
}
