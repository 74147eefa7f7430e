import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import pg from 'pg';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { Feed } from '../../src/activities/attempt.js';
import { sessionPage } from '../../src/service/pages/sessions.js';
import { sharedPostgres } from '../support/databases.js';
import { relayTo } from '../support/relay.js';
import { entry, follow, messagesIn, openForTest, record, warnings } from '../support/store-samples.js';

const PATIENT = { timeout: 20_000 };

const database = sharedPostgres();
let postgres;
beforeEach(async (context) => {
  postgres = await database(context);
});

async function sql(url, text) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

async function newDatabase() {
  const name = randomUUID();
  await sql(postgres.url, `CREATE DATABASE "${name}"`);
  return postgres.url.replace(/postgres$/, name);
}

test('workers that start together migrate once, and a newer schema is refused', async () => {
  const url = await newDatabase();
  await Promise.all(Array.from({ length: 8 }, () => openForTest({ url })));
  expect(await sql(url, 'SELECT version FROM perdure_migrations')).toEqual([{ version: 1 }, { version: 2 }]);
  await sql(url, 'INSERT INTO perdure_migrations VALUES (3)');
  await expect(openForTest({ url })).rejects.toMatchObject({
    permanent: true,
    message: expect.stringContaining('Go back to the newer Perdure'),
  });
});

test('a restart of the database delays followers, who share one listener, and loses nothing', async () => {
  const url = postgres.url;
  const listeners = () => sql(url, `SELECT pid FROM pg_stat_activity WHERE query LIKE 'LISTEN%'`);
  const store = await openForTest({ url });
  const followers = Array.from({ length: 5 }, () => follow(store, 's'));
  await store.publish('s', warnings('before'));
  await expect.poll(listeners, PATIENT).toHaveLength(1);

  await postgres.pause();
  followers.push(follow(store, 's'));
  await expect(store.putEntry('s', entry('a'))).rejects.toMatchObject({ name: 'StoreError', permanent: false });
  await postgres.resume();

  await store.publish('s', warnings('after'));
  expect(await store.putEntry('s', entry('a'))).toEqual(entry('a'));
  await expect.poll(() => followers.map(({ seen }) => seen), PATIENT).toEqual(Array(6).fill(['before', 'after']));
  await expect.poll(listeners, PATIENT).toHaveLength(1);
  await Promise.all(followers.map((follower) => follower.finish()));
  await expect.poll(listeners, PATIENT).toHaveLength(0);
});

test('events that met an outage are written after it, though nothing more is emitted', async () => {
  const store = await openForTest({ url: await newDatabase() });
  const publish = vi.spyOn(store, 'publish');
  const feed = new Feed({ store, redact: (text) => text, telemetry: { event() {} } }, 's');
  await postgres.pause();
  feed.emit({ type: 'warning', message: 'during' });
  await vi.waitFor(() => expect(publish.mock.settledResults[0]?.type).toBe('rejected'), PATIENT);
  await postgres.resume();
  await expect.poll(() => messagesIn(store, 's'), PATIENT).toEqual(['during']);
  await feed.close();
});

test('a worker that starts after a follower does not hold its text back', async () => {
  const url = await newDatabase();
  follow(await openForTest({ url }), 's');
  const worker = await openForTest({ url });
  // A listener is called once its connection stands.
  expect(await new Promise((heard) => worker.listen('any', () => heard(worker.isWatched('s'))))).toBe(true);
});

test('a follower that aborts and reads no further stops saying that it watches', async () => {
  const url = await newDatabase();
  const store = await openForTest({ url });
  await store.publish('gone', warnings('one'));
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const over = new AbortController();
  await store.readFeed('gone', { follow: over.signal })[Symbol.asyncIterator]().next();
  expect(vi.getTimerCount()).toBeGreaterThan(0);
  over.abort();
  expect(vi.getTimerCount()).toBe(0);
});

test('a repeated or failed upload leaves no chunks behind', async () => {
  const url = await newDatabase();
  const store = await openForTest({ url });
  async function* failing() {
    yield Buffer.alloc(300_000);
    throw new Error('broke');
  }
  await Promise.all([1, 2].map(() => store.putBlob('s', Buffer.alloc(300_000))));
  await expect(store.putBlob('s', failing())).rejects.toThrow('broke');
  expect(await sql(url, 'SELECT position FROM perdure_chunks ORDER BY 1')).toEqual([{ position: 0 }, { position: 1 }]);
});

test.each([
  ['postgres://perdure:hunter2@HOST/postgres', /password authentication failed/],
  ['postgres://perdure@HOST/postgres?password=hunter2', /password authentication failed/],
  ['postgres://perdure:hunter2/x@HOST/postgres', /percent-encoded/],
  ['postgres://perdure:x#hunter2@HOST/postgres', /percent-encoded/],
  ['postgres://perdure:hunter2@HOST:port/postgres', /must look like/],
  ['mysql://perdure:hunter2@HOST/postgres', /must look like/],
])('the failure of %s does not show the password', async (url, reason) => {
  const error = await openForTest({ url: url.replace('HOST', new URL(postgres.url).host) }).catch((thrown) => thrown);
  expect(error).toMatchObject({ name: 'StoreError', message: expect.stringMatching(reason) });
  expect(inspect(error, { depth: null })).not.toContain('hunter2');
});

const RELEASES = new URL('../fixtures/releases/', import.meta.url);

test.each(readdirSync(RELEASES).filter((name) => /^[\d.]+$/.test(name)))(
  'the sessions of %s are found after the migration, and so is what its workers write later',
  async (release) => {
    const url = await newDatabase();
    await sql(url, readFileSync(new URL(`${release}/stores/postgres.sql`, RELEASES), 'utf8'));
    const store = await openForTest({ url });
    const late = JSON.stringify(record('late', { title: 'Written late', parent: 'p' }));
    await sql(url, `INSERT INTO perdure_sessions VALUES ('default', 'late', 1, 1, '${late}')`);
    const all = await store.listSessions();
    expect(all.length).toBeGreaterThan(1);
    for (const one of all) {
      const query = { states: [one.state], words: [one.id, ...one.title.split(/\s+/)], parent: one.parent };
      expect((await store.findSessions(query)).records).toContainEqual(one);
    }
  },
);

test('a page of 5,000 sessions costs a page', async () => {
  const url = await newDatabase();
  const relay = await relayTo(url);
  const store = await openForTest({ url: relay.url });
  const body = JSON.stringify(record('s%s', { title: 'x'.repeat(500) })).replace('"updatedAt":1', '"updatedAt":%s');
  await sql(
    url,
    `INSERT INTO perdure_sessions SELECT 'default', 's' || n, 1, n, format('${body}', n, n) FROM generate_series(1, 5000) n`,
  );
  const temporal = { withAbortSignal: (_signal, call) => call(), workflow: { list: () => [] } };
  const first = await sessionPage(store, temporal, { limit: 1 });
  expect(first).toMatchObject({ total: 5000, sessions: [{ id: 's5000' }] });
  expect((await sessionPage(store, temporal, { limit: 1, page: first.next })).sessions).toMatchObject([
    { id: 's4999' },
  ]);
  expect(await sessionPage(store, temporal, { limit: 1, search: 'S12' })).toMatchObject({ total: 111 });
  expect(relay.bytesBack()).toBeLessThan(20_000);
});

test('a silent connection fails only its own work, and a slow statement is waited for', async () => {
  const url = await newDatabase();
  const relay = await relayTo(url);
  const [store, direct] = [await openForTest({ url: relay.url }), await openForTest({ url })];
  const locker = new pg.Client(url);
  await locker.connect();
  onTestFinished(() => locker.end());
  await locker.query('BEGIN; LOCK perdure_entries');
  const slow = direct.putEntry('s', entry('a'));

  const silenced = relay.silenceAt('unlucky');
  const unlucky = store.publish('one', warnings('unlucky')).catch((error) => error);
  await silenced;
  const behind = store.publish('one', warnings('behind'));
  expect(await Promise.race([unlucky, store.publish('other', warnings('ahead'))])).toBeUndefined();
  expect(await unlucky).toMatchObject({ permanent: false, message: expect.stringContaining('went silent') });
  await behind;
  expect(await messagesIn(store, 'one')).toEqual(['behind']);

  await locker.query('COMMIT');
  expect(await slow).toEqual(entry('a'));
});
