import { randomUUID } from 'node:crypto';
import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from 'vitest';
import { openFeed } from '../../src/service/feed-reader.js';
import { sessionPage } from '../../src/service/pages/sessions.js';
import { stepPage } from '../../src/service/pages/steps.js';
import { transcriptPage } from '../../src/service/pages/transcript.js';
import { sharedPostgres } from '../support/databases.js';
import { scratch } from '../support/scratch.js';
import { collect, openForTest, record, warnings } from '../support/store-samples.js';

const range = (length) => [...Array(length).keys()];

async function allPages(read) {
  const pages = [await read(undefined)];
  while (pages.at(-1).next) pages.push(await read(pages.at(-1).next));
  return pages;
}

const database = sharedPostgres();

describe.each(['files', 'PostgreSQL'])('paging on %s', (backEnd) => {
  let store;
  beforeEach(async (context) => {
    const url = backEnd === 'files' ? undefined : (await database(context)).url;
    store = await openForTest({ home: scratch(), namespace: randomUUID(), url });
  });

  test.each([
    [{ words: ['LEDGER', 'é'] }, ['b']],
    [{ words: ['"state":"new"', 'a\\b'] }, ['Odd id']],
    [{ words: ['n('] }, []],
    [{ words: ['(.*'] }, ['c']],
    [{ states: ['new'] }, ['c']],
    [{ parent: 'Odd id' }, ['c']],
    [{ subagents: false, except: ['b'] }, ['Odd id']],
    [{ only: ['Odd id', 'c'] }, ['Odd id', 'c']],
  ])('sessions are found by %j', async (query, ids) => {
    await store.saveSession(record('Odd id', { title: '"state":"new" "parent":"x" a\\b \0\ud800' }));
    await store.saveSession(record('b', { title: 'The E\u0301cole ledger' }));
    await store.saveSession(record('c', { title: '\n(.*', state: 'new', parent: 'Odd id' }));
    const { records, total } = await store.findSessions(query);
    expect([records.map(({ id }) => id), total]).toEqual([ids, ids.length]);
  });

  test('readers share one copy of a large event', async () => {
    await store.publish('s', warnings('x'.repeat(100_000)));
    const [[first], [second]] = await Promise.all([collect(store.readFeed('s')), collect(store.readFeed('s'))]);
    expect(first.message).toHaveLength(100_000);
    expect(first === second).toBe(true);
  });

  test('a feed reads backwards as it does forwards, from its end or from a cursor', async () => {
    expect(await collect(store.readFeedBackwards('s'))).toEqual([]);
    await store.publish('s', warnings(...range(1100).map((n) => `${n} ${'é'.repeat(n % 400 ? n % 90 : 100_000)}`)));
    await store.publish('s', warnings('last'));
    const events = await collect(store.readFeed('s'));
    expect(await collect(store.readFeedBackwards('s'))).toEqual(events.toReversed());
    const { cursor } = events[499];
    expect(await collect(store.readFeedBackwards('s', cursor))).toEqual(events.slice(0, 500).reverse());
    await store.dropFeed('s');
    await store.publish('s', warnings('after the drop'));
    expect(await collect(store.readFeedBackwards('s', cursor))).toEqual([]);
  });

  test('a search for some types of event passes over the others, and misses none', async () => {
    const noise = range(700).map((n) => ({
      type: 'tool_output',
      callId: 'c',
      text: 'x'.repeat(n ? 900 : 600_000),
      at: 1,
    }));
    await store.publish('s', [
      ...warnings('first'),
      ...noise,
      { at: 2, message: 'typed last', type: 'warning' },
      ...noise,
    ]);
    const wanted = (await collect(store.readFeed('s'))).filter(({ type }) => type === 'warning');
    expect(wanted).toHaveLength(2);
    expect(await collect(store.readFeed('s', { types: ['warning'] }))).toEqual(wanted);
    expect(await collect(store.readFeedBackwards('s', undefined, ['warning']))).toEqual(wanted.toReversed());
  });

  test('a reader that resumes skips the copy of an event that came before its cursor', async () => {
    const original = { type: 'warning', message: 'once', at: 1, id: 'w' };
    await store.publish('s', [original]);
    const cursor = await store.feedEnd('s');
    await store.publish('s', [original, ...warnings('new')]);
    expect(await collect(await openFeed(store, 's', { cursor }))).toMatchObject([{ message: 'new' }]);
  });

  test('pages hold each entry, step and notice once, and the cursor leaves out only the step under way', async () => {
    for (const step of range(8).map((n) => n + 1)) {
      const [id, at, parent] = [`r${step}`, step * 10, step > 1 ? `r${step - 1}` : null];
      const measures = { measured: { promptTokens: step }, spend: { costUsd: 1, usage: {} } };
      await store.putEntry('s', { kind: 'reply', end: 'calls', id, parent, at, step, content: [], ...measures });
      const recovery = { type: 'recovery', recovery: { type: 'escalate', to: step }, at: at - 5 };
      await store.publish('s', [recovery, { type: 'message', id, step, at }]);
    }
    await store.saveSession(record('s', { head: 'r7' }));

    const pages = await allPages((page) => transcriptPage(store, 's', { limit: 3, page }));
    const expected = [[5, 6, 7], [2, 3, 4], [1]];
    expect(pages.map(({ entries }) => entries.map(({ step }) => step))).toEqual(expected);
    expect(pages.map(({ notices }) => notices.map(({ recovery }) => recovery.to))).toEqual(expected);
    const following = await collect(store.readFeed('s', { cursor: pages[0].cursor }));
    expect(following).toMatchObject([{ recovery: { to: 8 } }, { step: 8 }]);
    const plot = await allPages((page) => stepPage(store, 's', { limit: 3, page }));
    expect(plot.map(({ steps }) => steps.map(({ recoveries }) => recoveries[0].to))).toEqual(expected);
  });

  test('pages of the list hold each session once, though their times are equal and a new one arrives', async () => {
    const temporal: any = { withAbortSignal: (_, call) => call(), workflow: { list: () => [] } };
    await Promise.all(range(5).map((n) => store.saveSession(record(`s${n}`))));
    const pages = await allPages(async (page) => {
      if (page) await store.saveSession(record('newer', { updatedAt: 2 }));
      return sessionPage(store, temporal, { limit: 2, page });
    });
    expect(pages.map(({ sessions }) => sessions.map(({ id }) => id))).toEqual([['s0', 's1'], ['s2', 's3'], ['s4']]);
  });
});

test('a listing of files reuses a settled record, and sees what another process saves or erases', async () => {
  const home = scratch();
  const [store, other] = [await openForTest({ home }), await openForTest({ home })];
  await other.saveSession(record('s'));
  utimesSync(join(home, 'store', 'default', 'sessions', 's'), 1000, 1000);
  expect((await store.listSessions())[0]).toBe((await store.listSessions())[0]);
  await other.saveSession(record('s', { title: 'Changed' }));
  expect(await store.listSessions()).toMatchObject([{ title: 'Changed' }]);
  await other.eraseSession('s');
  expect(await store.listSessions()).toEqual([]);
});
