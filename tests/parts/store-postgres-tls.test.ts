import { execFileSync, spawnSync } from 'node:child_process';
import { chownSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, test } from 'vitest';
import { openStore } from '../../src/store/open-store.js';
import { ownPostgres } from '../support/databases.js';
import { needs } from '../support/needs.js';
import { postgresPrograms } from '../support/postgres.js';
import { scratch } from '../support/scratch.js';

function selfSigned(folder: string, name: string): string {
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', `${name}.key`];
  const subject = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=DNS:localhost'];
  execFileSync('openssl', ['req', '-x509', ...key, ...subject, '-out', `${name}.crt`], {
    cwd: folder,
    stdio: 'ignore',
  });
  return join(folder, `${name}.crt`);
}

test('a URL connects exactly where psql does, and otherwise says what to change', async (context) => {
  await needs(context, 'openssl');
  const postgres = await ownPostgres(context);
  const admin = new pg.Client(postgres.url);
  await admin.connect();
  const { data_directory: data } = (await admin.query('SHOW data_directory')).rows[0];
  await admin.query('ALTER SYSTEM SET ssl = on');
  await admin.end();
  const [own, foreign] = [selfSigned(data, 'server'), selfSigned(scratch(), 'foreign')];
  chownSync(join(data, 'server.key'), statSync(data).uid, statSync(data).gid);

  async function compare(cases: [query: string, failure?: RegExp, host?: string][]) {
    for (const [query, failure, host = '127.0.0.1'] of cases) {
      const url = `${postgres.url.replace('127.0.0.1', host)}?${query}`;
      const psql = spawnSync(join(realpathSync(join(postgresPrograms(), 'initdb')), '..', 'psql'), [
        url,
        '-Xc',
        'SELECT 1',
      ]);
      const error = await openStore({ home: '', namespace: 'default', url }).then(
        (store) => store.close(),
        (thrown) => thrown.message,
      );
      expect({ query, psql: psql.status === 0, error }, String(psql.error ?? psql.stderr)).toEqual({
        query,
        psql: !failure,
        error: failure && expect.stringMatching(failure),
      });
    }
  }

  await compare([[''], ['sslmode=prefer'], ['sslmode=allow'], ['sslmode=require', /sslmode=disable/]]);

  writeFileSync(join(data, 'pg_hba.conf'), 'hostssl all all 127.0.0.1/32 password\n');
  await postgres.pause();
  await postgres.resume();
  await compare([
    [''],
    ['sslmode=allow'],
    ['sslmode=require'],
    ['sslmode=require&channel_binding=prefer&application_name=x'],
    [`sslmode=require&sslrootcert=${own}`],
    [`sslmode=verify-ca&sslrootcert=${own}`],
    [`sslmode=verify-full&sslrootcert=${own}`, undefined, 'localhost'],
    [`sslmode=verify-full&sslrootcert=${own}`, /Use the host name/],
    [`sslmode=require&sslrootcert=${foreign}`, /sslrootcert=FILE/],
    ['sslmode=verify-full', /sslrootcert=FILE/],
    ['sslrootcert=system&sslmode=verify-full', /self-signed.*sslrootcert=FILE/],
    ['sslmode=verify-ca&sslrootcert=missing.crt', /cannot be read: missing.crt/],
    ['sslmode=disable', /no encryption/],
    ['sslmode=required', /must be one of/],
  ]);
});
