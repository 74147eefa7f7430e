import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { StoreError } from '../../src/store/errors.js';
import { SupersededError } from '../../src/workspace/checkpoints/index.js';
import { ownPostgres } from '../support/databases.js';
import { scratch } from '../support/scratch.js';
import { openForTest } from '../support/store-samples.js';
import { contentsOf, git, startSession } from './checkpoints-harness.js';

/** Two hosts that share only the store. The second has an empty home, and no workspace yet. */
async function twoHosts(files, url?: string) {
  const shared = { store: await openForTest({ home: scratch(), url }), portable: true, position: { turn: 0, step: 0 } };
  const first = await startSession(files, shared);
  const second = await startSession({}, { ...shared, workspace: join(scratch(), 'elsewhere') });
  return { first, second, store: shared.store };
}

test('through PostgreSQL another host gets the files, hears what is missing, and goes on', async (context) => {
  const postgres = await ownPostgres(context);
  const many = Object.fromEntries(Array.from({ length: 120 }, (_, index) => [`many/${index}`, `${index}`]));
  const { first, second } = await twoHosts({ ...many, '.gitignore': 'deps\n', a: '0' }, postgres.url);
  const beginning = contentsOf(first.workspace);
  await first.turn(
    () => {
      first.write('a', '1');
      first.write('lib/key', 'private');
      fs.chmodSync(first.at('lib/key'), 0o600);
      git(first.at('lib'), 'init');
    },
    () => {
      first.write('deps/a', '');
      first.write('large', 'x'.repeat(100_001));
    },
  );
  for (const name of ['deps', 'large', 'lib/.git']) first.remove(name);
  const saved = contentsOf(first.workspace);
  for (const folder of [first.home, first.workspace]) fs.rmSync(folder, { recursive: true });

  const report = { savedStep: 2, ignored: ['lib/.git', 'deps/'], oversized: ['large'] };
  expect(await second.checkpoints.restore(second.scope)).toEqual(report);
  expect(await second.checkpoints.restore(second.scope)).toEqual(report);
  expect(contentsOf(second.workspace)).toEqual(saved);

  second.write('b', '');
  expect(await second.checkpoints.record(second.scope, { turn: 1, step: 3 })).toEqual({ warnings: [] });
  expect(await second.changed()).toEqual(['a', 'b', 'lib/key']);
  await second.undo();
  expect(contentsOf(second.workspace)).toEqual(beginning);
});

test('what goes into the store follows the change, not the file or the tree', async () => {
  const noise = () => randomBytes(90_000);
  const [a, b] = [noise(), noise()];
  const { first, store } = await twoHosts({ 'deep/a': a, b });
  const putBlob = vi.spyOn(store, 'putBlob');
  await first.turn(
    () => first.write('deep/a', Buffer.concat([a, Buffer.from('more')])),
    () => {},
    () => fs.renameSync(first.at('b'), first.at('deep/moved')),
  );
  const sizes = putBlob.mock.settledResults.map(({ value }) => value.bytes);
  expect(sizes).toHaveLength(3);
  expect(sizes[0]).toBeGreaterThan(180_000);
  expect(Math.max(...sizes.slice(1))).toBeLessThan(500);
});

test('a host whose repository is missing or behind reads from the store', async () => {
  const { first, second } = await twoHosts({ a: '0\n' });
  await first.turn(() => first.write('a', '1\n'));
  expect(await second.changed()).toEqual(['a']);
  await first.turn(() => first.write('b', ''));
  expect(await second.checkpoints.patch('s')).toEqual(await first.checkpoints.patch('s'));
  const copy = scratch();
  await second.checkpoints.copyTo('s', {}, copy);
  expect(contentsOf(copy)).toEqual(contentsOf(first.workspace));
});

test('without the store, another host says where the checkpoints are', async () => {
  const first = await startSession({ a: '' });
  await first.turn(() => first.write('a', 'new'));
  const second = await startSession({}, { store: first.store });
  await expect(second.changed()).rejects.toThrow('not in this home');
  await expect(second.checkpoints.restore(second.scope)).rejects.toThrow('are only on');
});

test('the old host can write no more, until the session moves back and its stale files are replaced', async () => {
  const { first, second } = await twoHosts({ a: '0', '.gitignore': 'deps', deps: 'kept' });
  await first.turn(() => first.write('a', '1'));
  await second.checkpoints.restore(second.scope, { move: 1 });

  first.write('a', 'stale');
  first.write('unsaved', '');
  expect(await first.checkpoints.record(first.scope, { turn: 1, step: 2 })).toMatchObject({ superseded: true });
  expect(await first.checkpoints.begin(first.scope, { turn: 2, step: 2 })).toMatchObject({ superseded: true });
  await expect(first.undo()).rejects.toThrow(SupersededError);

  await second.turn(() => second.write('b', ''));
  await first.checkpoints.restore(first.scope, { move: 2 });
  expect(contentsOf(first.workspace)).toEqual({ ...contentsOf(second.workspace), deps: expect.stringMatching(/kept/) });
  await expect(second.checkpoints.restore(second.scope, { move: 1 })).rejects.toThrow(SupersededError);
  expect(await first.turn(() => first.write('c', ''))).toEqual([]);
  expect(await second.changed()).toEqual(['a', 'b', 'c']);
});

test('a checkpoint that is on its way while another host takes over loses', async () => {
  const { first, second, store } = await twoHosts({ a: '0' });
  await first.turn();
  const putBlob = store.putBlob.bind(store);
  vi.spyOn(store, 'putBlob').mockImplementationOnce(async (session, content) => {
    const stored = await putBlob(session, content);
    expect(await second.checkpoints.restore(second.scope)).toMatchObject({ savedStep: 0 });
    return stored;
  });
  first.write('a', 'late');
  expect(await first.checkpoints.record(first.scope, { turn: 1, step: 1 })).toMatchObject({ superseded: true });
  expect([await first.changed(), await second.changed(), second.read('a')]).toEqual([[], [], '0']);
});

test('a session that moves before its first checkpoint starts on the new host', async () => {
  const { first, second } = await twoHosts({});
  expect(await second.checkpoints.restore(second.scope)).toBeUndefined();
  expect(await first.checkpoints.begin(first.scope, { turn: 1, step: 1 })).toMatchObject({ superseded: true });
  await second.turn(() => second.write('a', ''));
  expect(await second.changed()).toEqual(['a']);
});

test('a store that is away fails the call, and the retry loses nothing', async () => {
  const { first, second, store } = await twoHosts({ a: '0' });
  await first.turn();
  first.write('a', '1');
  vi.spyOn(store, 'putOnce').mockRejectedValueOnce(new StoreError('The database is away.'));
  const record = () => first.checkpoints.record(first.scope, { turn: 1, step: 1 });
  await expect(record()).rejects.toThrow(StoreError);
  expect(await record()).toEqual({ warnings: [] });
  expect(await second.changed()).toEqual(['a']);
});
