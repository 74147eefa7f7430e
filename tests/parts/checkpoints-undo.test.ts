import * as fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { contentsOf, lines, startSession } from './checkpoints-harness.js';

test('an undo takes back the last turn, can itself be undone, and is repeated by its key', async () => {
  const { turn, write, undo, workspace, changed, at } = await startSession({ a: '0' });
  await turn(() => write('a', '1'));
  write('person', '');
  const between = contentsOf(workspace);
  await turn(() => {
    write('a', '2');
    write('new/folder/b', '');
  });
  const last = contentsOf(workspace);

  const outcome = await undo({ key: 'first' });
  expect(outcome).toEqual({
    target: { kind: 'turn', turn: 2 },
    restored: ['a'],
    removed: ['new/folder/b'],
    skipped: [],
  });
  expect(await undo({ key: 'first' })).toEqual(outcome);
  expect(contentsOf(workspace)).toEqual(between);
  expect(fs.existsSync(at('new'))).toBe(false);
  expect(await changed()).toEqual(['a']);

  expect((await undo()).target).toEqual({ kind: 'undo' });
  expect(contentsOf(workspace)).toEqual(last);
});

test('with nothing changed there is nothing to undo', async () => {
  const { turn, undo } = await startSession({ a: '' });
  expect((await undo()).target).toEqual({ kind: 'nothing' });
  await turn(() => {});
  expect((await undo()).target).toEqual({ kind: 'nothing' });
});

test('a file that a person has changed is named, force then finishes the undo, and their version can be had back', async () => {
  const { turn, write, undo, read } = await startSession({ a: '0', b: '0' });
  await turn(() => {
    write('a', '1');
    write('b', '1');
  });
  write('b', 'person');
  expect(await undo()).toMatchObject({ restored: ['a'], skipped: [{ path: 'b', reason: 'changed' }] });
  expect(read('b')).toBe('person');
  expect(await undo({ force: true })).toMatchObject({ restored: ['b'], skipped: [] });
  expect([read('a'), read('b')]).toEqual(['0', '0']);
  await undo();
  expect([read('a'), read('b')]).toEqual(['0', 'person']);
});

test("going back past a person's edit between two turns is a conflict, also once the later turn is undone", async () => {
  const { turn, write, undo, read } = await startSession({ a: lines() });
  await turn(() => write('a', lines({ 1: 'session' })));
  write('a', lines({ 1: 'session', 9: 'person' }));
  await turn(() => write('a', lines({ 1: 'again', 9: 'person' })));
  const conflict = { restored: [], skipped: [{ path: 'a', reason: 'changed' }] };
  expect(await undo({ to: 0 })).toMatchObject(conflict);
  expect(await undo({ to: 1 })).toMatchObject({ restored: ['a'] });
  expect(await undo({ to: 0 })).toMatchObject(conflict);
  expect(read('a')).toContain('person');
});

test('even with force, nothing is written or removed through a link', async () => {
  const outside = scratch({ a: 'outside', added: 'outside', target: 'outside' });
  const untouched = contentsOf(outside);
  const { turn, write, remove, undo, at, read } = await startSession({ 'folder/a': '0', file: '0' });
  await turn(() => {
    for (const name of ['folder/a', 'folder/added', 'file']) write(name, '1');
  });
  remove('folder');
  fs.symlinkSync(outside, at('folder'));
  remove('file');
  fs.symlinkSync(`${outside}/target`, at('file'));
  expect((await undo({ force: true })).skipped).toEqual([{ path: 'folder/a', reason: 'obstructed' }]);
  expect(read('file')).toBe('0');
  expect(contentsOf(outside)).toEqual(untouched);
});

test('even with force, no file is destroyed that is or was ignored or too large', async () => {
  const large = 'x'.repeat(101);
  const first = { '.gitignore': '.env\ndeps/\n*.log\n', '.env': 'key', 'deps/a': '', 'logs/a.log': '' };
  const more = { grows: '', shrinks: large, lost: large, hidden: 'old', replaced: 'old' };
  const session = await startSession({ ...first, ...more }, { settings: { maxFileBytes: 100 } });
  const { turn, write, remove, undo, workspace, changed } = session;
  await turn(
    () => {
      write('.gitignore', 'hidden\n*.log\n');
      write('grows', large);
      write('shrinks', 'small');
      write('logs/readme', '');
      for (const name of ['lost', 'hidden', 'replaced']) remove(name);
    },
    () => {
      write('hidden', 'ignored now');
      write('replaced/a.log', 'ignored');
    },
  );
  expect(await changed()).toEqual(['.gitignore', 'hidden', 'logs/readme', 'replaced']);
  const { skipped } = await undo({ force: true });
  expect(Object.fromEntries(skipped.map(({ path, reason }) => [path, reason]))).toEqual({
    '.env': 'unrecorded',
    'deps/a': 'unrecorded',
    grows: 'unrecorded',
    shrinks: 'unrecorded',
    lost: 'unrecorded',
    hidden: 'obstructed',
    replaced: 'obstructed',
  });
  const kept = { grows: large, shrinks: 'small', hidden: 'ignored now', 'replaced/a.log': 'ignored' };
  expect(contentsOf(workspace)).toEqual(contentsOf(scratch({ ...first, ...kept })));
});

test('a change of permissions alone is taken back, and a private file comes back private', async () => {
  const { turn, remove, undo, at, workspace } = await startSession({ a: '', b: '', key: '', opened: '' });
  for (const name of ['key', 'opened']) fs.chmodSync(at(name), 0o600);
  const first = contentsOf(workspace);
  await turn(() => {
    remove('key');
    fs.chmodSync(at('opened'), 0o666);
  });
  expect((await undo()).restored).toEqual(['key', 'opened']);
  expect(contentsOf(workspace)).toEqual(first);
});

test('a fork gets the files as they were after its step', async () => {
  const many = Object.fromEntries(Array.from({ length: 120 }, (_, index) => [`many/${index}`, `${index}`.repeat(999)]));
  const { checkpoints, turn, write, workspace } = await startSession({ ...many, '.gitignore': 'deps', 'deps/a': '' });
  const { 'deps/a': _, ...first } = contentsOf(workspace);
  await turn(
    () => write('a', '1'),
    () => write('a', '2'),
  );
  const [before, after] = [scratch(), scratch()];
  await checkpoints.copyTo('s', { step: 0 }, before);
  expect(await checkpoints.copyTo('s', { step: 1 }, after)).toEqual({ ignored: ['deps/'], oversized: [] });
  expect(contentsOf(before)).toEqual(first);
  expect(contentsOf(after)).toEqual({ ...first, ...contentsOf(scratch({ a: '1' })) });
  expect(await checkpoints.copyTo('another', {}, scratch())).toBeUndefined();
});

// Few names, so that files, folders and links keep taking each other's places. Only Linux allows the last.
const NAMES = ['a', 'b', '-x *"\\\n', ':git~1', '\xc3\xa9', ...(process.platform === 'linux' ? ['\xff\xfe'] : [])];
const path = fc.array(fc.constantFrom(...NAMES), { minLength: 1, maxLength: 2 });
const permissions = fc.constantFrom(0o644, 0o755, 0o600, 0o664, 0o700);
const change = fc.oneof(
  { weight: 3, arbitrary: fc.record({ path, permissions, content: fc.uint8Array({ maxLength: 4 }) }) },
  { weight: 1, arbitrary: fc.record({ path, link: fc.constantFrom('a', '../b', '.', 'missing') }) },
  { weight: 1, arbitrary: fc.record({ path, permissions }) },
  { weight: 1, arbitrary: fc.record({ path }) },
);
const changes = fc.array(change, { minLength: 1, maxLength: 8 });

/** Writes a file, makes a link, changes permissions or removes. It clears its way, and never follows a link. */
function apply(root: string, { path, content, link, permissions }: any): void {
  const places = path.map((_, depth) => Buffer.from([root, ...path.slice(0, depth + 1)].join('/'), 'latin1'));
  const place = places.pop();
  const statOf = (where: Buffer) => fs.lstatSync(where, { throwIfNoEntry: false });
  for (const folder of places) {
    if (statOf(folder)?.isDirectory() === false) fs.unlinkSync(folder);
    if (!statOf(folder)) fs.mkdirSync(folder);
  }
  if (!(permissions && statOf(place)?.isFile())) fs.rmSync(place, { recursive: true, force: true });
  if (link) fs.symlinkSync(link, place);
  if (content) fs.writeFileSync(place, content);
  if (permissions && statOf(place)) fs.chmodSync(place, permissions);
}

test('any sequence of changes, undone, gives the first tree byte for byte, and the last survives too', async () => {
  const turns = fc.array(fc.array(changes, { minLength: 1, maxLength: 2 }), { minLength: 1, maxLength: 2 });
  const property = fc.asyncProperty(changes, turns, async (beginning, turns) => {
    const { turn, undo, workspace, store } = await startSession({}, { portable: true });
    const applyAll = (step) => step.map((one) => apply(workspace, one));
    applyAll(beginning);
    const first = contentsOf(workspace);
    for (const steps of turns) expect(await turn(...steps.map((step) => () => applyAll(step)))).toEqual([]);
    const last = contentsOf(workspace);
    const elsewhere = await startSession({}, { store });
    await elsewhere.checkpoints.copyTo('s', {}, elsewhere.workspace);
    expect(contentsOf(elsewhere.workspace)).toEqual(last);

    const { skipped, restored, removed } = await undo({ to: 0 });
    expect(skipped).toEqual([]);
    expect(contentsOf(workspace)).toEqual(first);
    if (restored.length + removed.length > 0) await undo();
    expect(contentsOf(workspace)).toEqual(last);
  });
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.VITEST_CHECKPOINT_RUNS ?? 6) });
}, 600_000);
