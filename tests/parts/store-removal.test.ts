import { expect, test } from 'vitest';
import { deleteSession, prune } from '../../src/store/removal.js';
import { scratch } from '../support/scratch.js';
import { messagesIn, openForTest, record, warnings } from '../support/store-samples.js';

const DAY = 86_400_000;
const nothingRuns = async () => false;

async function storeWith(sessions) {
  const store = await openForTest({ home: scratch() });
  for (const [id, { days = 100, ...fields }] of Object.entries(sessions)) {
    await store.saveSession(record(id, { updatedAt: Date.now() - days * DAY, ...fields }));
  }
  return store;
}

const idsIn = async (store) => (await store.listSessions()).map(({ id }) => id).sort();

test('deleting a session takes its subagents, deepest first, and nothing else', async () => {
  const store = await storeWith({ a: {}, b: { parent: 'a', forkedFrom: 'a' }, c: { parent: 'b' }, other: {} });
  expect(await deleteSession(store, 'a')).toEqual({ removed: ['c', 'b', 'a'] });
  expect(await deleteSession(store, 'a')).toEqual({ removed: [] });
  expect(await idsIn(store)).toEqual(['other']);
});

test('a session is not deleted while forks need it or its subagents', async () => {
  const store = await storeWith({ a: {}, sub: { parent: 'a' }, f: { forkedFrom: 'a' }, g: { forkedFrom: 'sub' } });
  await expect(deleteSession(store, 'a')).rejects.toThrow('Delete these first: "f", "g".');
  expect(await idsIn(store)).toEqual(['a', 'f', 'g', 'sub']);
});

test('pruning spares what runs and all that the survivors need, as its dry run foretells', async () => {
  const store = await storeWith({
    root: {},
    middle: { forkedFrom: 'root' },
    recent: { days: 0, forkedFrom: 'middle' },
    busy: {},
    helper: { parent: 'busy' },
    terminated: { days: 40, state: 'running' },
    'old fork': { forkedFrom: 'terminated' },
  });
  const kept = await store.putBlob('root', Buffer.from('kept'));
  const spent = await store.putBlob('terminated', Buffer.from('spent'));
  const options = { olderThanMs: 30 * DAY, isRunning: async (id) => id === 'busy' };

  const foretold = await prune(store, { ...options, dryRun: true });
  expect(await idsIn(store)).toHaveLength(7);
  expect(await prune(store, options)).toEqual(foretold);
  expect(foretold).toEqual({
    removed: ['old fork', 'terminated'],
    spared: [
      { id: 'busy', reason: 'running' },
      { id: 'middle', reason: 'needed', neededBy: 'recent' },
      { id: 'helper', reason: 'needed', neededBy: 'busy' },
      { id: 'root', reason: 'needed', neededBy: 'middle' },
    ],
    droppedFeeds: [],
  });
  expect(await idsIn(store)).toEqual(['busy', 'helper', 'middle', 'recent', 'root']);
  expect(await store.getBlob('recent', kept.ref)).toBeDefined();
  expect(await store.getBlob('terminated', spent.ref)).toBeUndefined();
});

test('pruning drops the feed of a session that has not run for a day', async () => {
  const store = await storeWith({ idle: { days: 2 }, busy: { days: 2 }, fresh: { days: 0.5 }, silent: { days: 2 } });
  for (const id of ['idle', 'busy', 'fresh']) await store.publish(id, warnings(id));
  const { droppedFeeds } = await prune(store, { olderThanMs: 30 * DAY, isRunning: async (id) => id === 'busy' });
  expect(droppedFeeds).toEqual(['idle']);
  const left = await Promise.all(['idle', 'busy', 'fresh'].map((id) => messagesIn(store, id)));
  expect(left).toEqual([[], ['busy'], ['fresh']]);
});

test('a session forked while pruning asks Temporal is spared', async () => {
  const store = await storeWith({ origin: {} });
  const fork = record('fork', { forkedFrom: 'origin', updatedAt: Date.now() });
  await prune(store, { olderThanMs: DAY, isRunning: () => store.saveSession(fork).then(nothingRuns) });
  expect(await idsIn(store)).toEqual(['fork', 'origin']);
});

test('nothing is pruned on a bad age, or when Temporal cannot be asked', async () => {
  const store = await storeWith({ a: {} });
  await expect(prune(store, { olderThanMs: Number.NaN, isRunning: nothingRuns })).rejects.toThrow('not NaN');
  await expect(prune(store, { olderThanMs: 0, isRunning: () => Promise.reject(new Error('away')) })).rejects.toThrow(
    'away',
  );
  expect(await idsIn(store)).toEqual(['a']);
});
