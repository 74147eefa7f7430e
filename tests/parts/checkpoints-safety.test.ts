/** An undo destroys nothing, and does not say that it did what it did not. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Git } from '../../src/workspace/checkpoints/git/git.js';
import { NoRoomError } from '../../src/workspace/checkpoints/types.js';
import { scratch } from '../support/scratch.js';
import { contentsOf, git, startSession, unreliableGit } from './checkpoints-harness.js';

// The pauses between a checkpoint's tries.
vi.mock('node:timers/promises', async (original) => {
  const timers = await original<typeof import('node:timers/promises')>();
  return { ...timers, setTimeout: () => timers.setImmediate() };
});

const settings = { maxFileBytes: 100 };
const LARGE = 'large '.repeat(30);
const reasonsOf = ({ skipped }) => Object.fromEntries(skipped.map(({ path, reason }) => [path, reason]));
const timeOf = (path: string) => fs.statSync(path).ctimeMs;

/** Waits until the file system's clock is well past `time`. */
async function after(time: number): Promise<void> {
  const probe = join(scratch(), 'probe');
  await vi.waitFor(() => {
    fs.writeFileSync(probe, 'x');
    expect(timeOf(probe)).toBeGreaterThan(time + 15);
  });
}

test.each([
  [['mv data dataset'], ['dataset/a', 'dataset/b']],
  [['mv data/a a'], ['a']],
  [['mv data/a kept'], ['kept']],
  [['cat data/a >> kept; rm data/a'], ['kept']],
  [['split -b 90 big part; rm big'], ['partaa', 'partab']],
  [['head -c 99 big > start; : > big'], ['start']],
  [['tar cf - data | gzip | head -c 99 > data.tgz', 'rm -r data'], ['data.tgz']],
  [['cp data/a backup; echo and more >> data/a'], ['backup']],
  [['gzip < data/a > a.gz', 'echo something else > data/a'], ['a.gz']],
  [['mv ../outside .'], ['outside']],
  [['mv ../outside .', 'gzip outside'], ['outside.gz']],
])('what may be the last copy stays, even with force: %j', async (commands, copies) => {
  const files = {
    '.gitignore': 'data/',
    'data/a': 'only a',
    'data/b': 'only b',
    big: LARGE,
    kept: 'old',
    other: 'old',
  };
  const top = scratch({ outside: 'only here' });
  const workspace = join(top, 'work');
  fs.cpSync(scratch(files), workspace, { recursive: true });
  await after(timeOf(join(workspace, 'other')));
  const { turn, sh, read, undo } = await startSession({}, { workspace, settings });
  await turn(...commands.map((command) => () => sh(`${command}; rm -f other`)));
  const before = copies.map(read);

  const undone = await undo({ force: true });
  expect(copies.map(read)).toEqual(before);
  expect(undone).toMatchObject({ restored: ['other'], removed: [] });
  expect(reasonsOf(undone)).toMatchObject(Object.fromEntries(copies.map((path) => [path, 'unrecorded'])));
  expect(undone.warnings).toEqual([expect.stringMatching(`last copy.*${copies[0]}`)]);
});

test("what a file tool wrote is the model's own text, and no copy of what was lost", async () => {
  const { call, write, remove, undo, position } = await startSession({ big: LARGE }, { settings });
  position.turn++;
  await call(() => write('notes', 'by the model'), { dictated: true });
  await call(() => remove('big'));
  expect(await undo()).toMatchObject({ removed: ['notes'], skipped: [{ path: 'big' }] });
});

test('a rename of recorded files, and scratch files that came and went, hold nothing back', async () => {
  const { turn, sh, undo, workspace } = await startSession({ '.gitignore': 'tmp/', 'src/a': 'a' });
  const first = contentsOf(workspace);
  await turn(
    () => sh('mv src lib; mkdir tmp; for n in 1 2 3 4 5 6 7 8 9 10 11; do echo $n > tmp/$n; done'),
    () => sh('cat tmp/* > sum; rm -r tmp'),
  );
  expect((await undo()).skipped).toEqual([]);
  expect(contentsOf(workspace)).toEqual(first);
});

test('ignored and oversized files that a turn changed are named, and the turn before is not taken for it', async () => {
  const files = { '.gitignore': '*.env\ndeps/', 'a.env': '1', 'b.env': '1', 'deps/x/y': '1', big: LARGE };
  const { turn, sh, write, read, undo, checkpoints } = await startSession(files, { settings });
  await turn(() => write('good', '1'));
  write('person.env', '');
  await turn(() => sh('echo 2 > a.env; rm b.env; echo 2 > new.env; echo 2 >> deps/x/y; echo 2 >> big'));
  const names = ['a.env', 'b.env', 'big', 'deps/x/y', 'new.env'];
  expect(reasonsOf(await undo())).toEqual(Object.fromEntries(names.map((path) => [path, 'unrecorded'])));
  expect(read('good')).toBe('1');
  expect((await checkpoints.changes('s')).warnings).toEqual([expect.stringContaining('b.env')]);
});

test('a build that writes over ignored files is named, and holds nothing else back', async () => {
  const { turn, sh, undo } = await startSession({ '.gitignore': 'dist', 'dist/a': '1', 'dist/b': '1', a: '1' });
  await turn(() => sh('printf 2 > a; echo new > b; cp a dist/a; chmod +x dist/b'));
  const undone = await undo();
  expect(undone).toMatchObject({ restored: ['a'], removed: ['b'] });
  expect(reasonsOf(undone)).toEqual({ 'dist/a': 'unrecorded', 'dist/b': 'unrecorded' });
});

test("deep in a huge ignored folder, the session's changes are named and a person's are not", async () => {
  const deep = ['edited', 'packed', 'theirs'].map((name) => [`data/big/${name}/a`, 'only copy']);
  const session = await startSession({ '.gitignore': 'data/', 'data/spare': '', ...Object.fromEntries(deep) });
  const { call, sh, write, read, at, undo, position } = session;
  // One too many for `big` to be entered, as long as `spare` is there.
  for (let name = 0; name < 4995; name++) fs.linkSync(at('data/big/theirs/a'), at(`data/big/${name}`));
  async function turn(command: string) {
    position.turn++;
    write('data/big/theirs/b', 'person');
    await after(timeOf(at('data/big/theirs/b')));
    await call(() => sh(command));
    return undo();
  }
  expect(await turn('echo 1 > good')).toMatchObject({ removed: ['good'], skipped: [] });
  expect(reasonsOf(await turn('echo more >> data/big/edited/a'))).toEqual({ 'data/big/edited/a': 'unrecorded' });
  const packed = await turn('cat data/big/packed/a > copy; rm data/big/packed/a');
  expect([reasonsOf(packed), read('copy')]).toEqual([
    { copy: 'unrecorded', 'data/big/packed': 'unrecorded' },
    'only copy',
  ]);
  expect(reasonsOf(await turn('rm data/spare'))).toEqual({ 'data/spare': 'unrecorded' });
});

test('a repository that was begun anew is named', async () => {
  const { turn, sh, undo } = await startSession({ '.git/HEAD': 'history' });
  await turn(() => sh('rm -r .git; mkdir .git'));
  expect(reasonsOf(await undo())).toEqual({ '.git': 'unrecorded' });
});

test('a repository that was moved stays whole, and is named', async () => {
  const { turn, sh, at, undo, read } = await startSession({ 'lib/a': '1' });
  for (const command of ['init', 'add a', 'commit -m first']) git(at('lib'), command);
  await turn(() => sh('mv lib vendor'));
  expect(reasonsOf(await undo())).toMatchObject({ 'lib/.git': 'unrecorded', 'vendor/.git': 'unrecorded' });
  expect(git(at('vendor'), 'status --porcelain')).toBe('');
  expect(read('lib/a')).toBe('1');
});

test('folders come back with their permissions, in an undo and in a copy', async () => {
  const { turn, sh, at, undo, checkpoints } = await startSession({
    'keys/deep/a': '',
    'opened/a': '',
    'emptied/a': '',
  });
  const names = ['keys', 'keys/deep', 'opened', 'emptied'];
  const modesIn = (root: string) => names.map((name) => fs.statSync(join(root, name)).mode & 0o7777);
  sh('chmod 700 keys opened emptied; chmod 2770 keys/deep');
  const first = modesIn(at('.'));
  await turn(() => sh('rm -r keys; chmod 755 opened; mv emptied/a emptied/b'));
  expect((await undo()).restored).toContain('opened/');
  expect(modesIn(at('.'))).toEqual(first);
  const copy = scratch();
  await checkpoints.copyTo('s', { step: 0 }, copy);
  expect(modesIn(copy)).toEqual(first);
});

test("after a crash, what changed once the session's command had ended is left alone", async () => {
  const { checkpoints, scope, write, remove, undo, at } = await startSession({ a: '0', b: '0', 'theirs/c': '0' });
  await checkpoints.begin(scope, { turn: 1, step: 1 });
  write('a', '1');
  const until = timeOf(at('a'));
  await after(until);
  write('b', 'person');
  remove('theirs/c');
  await checkpoints.record(scope, { turn: 1, step: 1 }, { until });
  const undone = await undo();
  expect([undone.restored, reasonsOf(undone)]).toEqual([['a'], { b: 'changed', 'theirs/c': 'changed' }]);
});

test.each([
  ['only the first', true],
  ['every one', false],
])("where %s of a turn's checkpoints fails, the turn before is not undone in its place", async (_, mends) => {
  const { env, fail, mend } = unreliableGit();
  const { turn, write, read, undo, checkpoints } = await startSession({ a: '0', b: '0' }, { env });
  await turn(() => write('a', '1'));
  write('person', '');
  fail();
  const warnings = await turn(() => {
    write('b', '2');
    if (mends) mend();
  });
  mend();
  const gap = expect.stringMatching(/failed at step 2 of turn 2.*out of order/);
  expect(warnings[0]).toEqual(gap);
  expect((await checkpoints.changes('s')).warnings).toContainEqual(gap);

  const undone = await undo();
  expect(undone).toMatchObject({ target: { kind: 'turn', turn: 2 }, restored: [], removed: [] });
  expect(reasonsOf(undone)).toEqual({ b: 'changed', person: 'changed' });
  expect(undone.warnings).toContainEqual(gap);
  await undo({ force: true });
  expect([read('a'), read('b')]).toEqual(['1', '0']);
});

test('a step without a checkpoint cannot be gone back to, and work before the first checkpoint is named', async () => {
  const { env, fail, mend } = unreliableGit();
  const { turn, write, undo } = await startSession({ a: '0' }, { env });
  fail();
  await turn(() => write('a', '1'));
  mend();
  await expect(undo()).rejects.toThrow(/no checkpoint was taken, since.*out of order/);
  await turn(
    () => [fail(), write('a', '2')],
    () => [mend(), write('a', '3')],
  );
  await expect(undo({ to: 2 })).rejects.toThrow(/no checkpoint after step 2.*step 3 or step 1/);
  expect(await undo({ to: 0 })).toMatchObject({ restored: ['a'], skipped: [{ path: '.', reason: 'unrecorded' }] });
});

test('a passing failure is tried again', async () => {
  const { env, fail } = unreliableGit();
  const { turn, write, changed } = await startSession({ a: '0' }, { env });
  expect(await turn(() => [fail(2), write('a', '1')])).toEqual([]);
  expect(await changed()).toEqual(['a']);
});

test('a file that is rewritten without pause is left out and named, and the rest is recorded', async () => {
  const { env, fail } = unreliableGit('sleep 0.02; echo more >> busy');
  const { turn, write, undo } = await startSession({ a: '0', busy: '' }, { env });
  expect(await turn(() => [write('a', '1'), fail(3)])).toEqual([expect.stringMatching(/leave out.*: busy/)]);
  expect(await undo()).toMatchObject({ restored: ['a'], skipped: [{ path: 'busy', reason: 'changed' }] });
});

test('a turn on a worker with checkpoints turned off is not passed over', async () => {
  const { turn, write, undo, store, home, workspace, position } = await startSession({ a: '0' });
  await turn(() => write('a', '1'));
  const off = await startSession({}, { store, home, workspace, position, settings: { enabled: false } });
  await off.turn(() => write('b', ''));
  expect(await undo()).toMatchObject({ restored: [], skipped: [{ path: 'b', reason: 'changed' }] });
});

test.each([
  ['between two turns', 1, []],
  ['in mid-turn', 0, [{ path: '.', reason: 'unrecorded' }]],
])('checkpoints that were lost with the home %s are missed', async (_, turnsLater, skipped) => {
  const old = await startSession({ a: '0' });
  const { store, workspace, position, write } = old;
  await old.turn(
    () => write('a', '1'),
    () => write('a', '2'),
  );
  const { call, undo, checkpoints } = await startSession({}, { store, workspace, position });
  position.turn += turnsLater;
  const loss = expect.stringContaining('checkpoints up to step 2 are lost');
  expect(await call(() => write('b', ''))).toEqual([loss]);
  expect((await checkpoints.changes('s', { from: 2 })).warnings).toEqual([loss]);
  expect(await undo({ dryRun: true })).toMatchObject({ removed: ['b'], skipped });
  await expect(undo({ to: 1 })).rejects.toThrow(/no checkpoint after step 1.*Go back to step 2$/);
  expect(await undo({ to: 0 })).toMatchObject({ removed: ['b'], skipped: [{ path: '.' }], warnings: [loss] });
});

test('a host that has lost its home goes on with the checkpoints, unless the session has left it', async () => {
  const old = await startSession({ a: '0' }, { portable: true });
  await old.turn(() => old.write('a', '1'));
  const { store, workspace, position } = old;
  const back = await startSession({}, { store, workspace, position, portable: true });
  Object.assign(back.scope, { moves: 0 });
  expect(await back.turn(() => back.write('b', ''))).toEqual([]);

  const next = await startSession({}, { store, portable: true });
  await next.checkpoints.restore(next.scope, { move: 1 });
  expect(contentsOf(next.workspace)).toEqual(contentsOf(workspace));
  expect(await back.checkpoints.begin(back.scope, { turn: 3, step: 3 })).toMatchObject({ superseded: true });
});

const path = fc.constantFrom('a', 'b', 'src/c', 'a.log', 'data/d', 'data/e', 'lib/f', 'vendor/f');
const folder = fc.constantFrom('src', 'data', 'lib', 'vendor');
const change = fc.oneof(
  { weight: 3, arbitrary: fc.record({ write: path, large: fc.constantFrom(false, false, true) }) },
  { weight: 2, arbitrary: fc.record({ move: path, to: path }) },
  { weight: 1, arbitrary: fc.record({ move: folder, to: folder }) },
  { weight: 1, arbitrary: fc.record({ remove: fc.oneof(path, folder) }) },
);
const step = fc.record({
  opensTurn: fc.boolean(),
  person: fc.option(change, { freq: 2 }),
  session: fc.array(change, { minLength: 1, maxLength: 2 }),
  fails: fc.constantFrom('never', 'never', 'never', 'never', 'before', 'after', 'both'),
  /** The worker dies as the call ends, and the person makes their change before it is back. */
  crashes: fc.constantFrom(false, false, false, true),
});

test("whatever happened, an undo loses no last copy, reverts nothing of a person's, and names what stays", async () => {
  // A full disk is the one failure that is not tried again, which makes it the cheapest.
  const listing = vi.spyOn(Git.prototype, 'fields');
  onTestFinished(() => listing.mockRestore());
  const [fail, mend] = [() => listing.mockRejectedValue(new NoRoomError('the home')), () => listing.mockReset()];
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 1, maxLength: 3 }),
    fc.boolean(),
    async (steps, force) => {
      const named = (...paths: string[]) => Object.fromEntries(paths.map((name) => [name, `first ${name}`]));
      const repository = { 'lib/.git/HEAD': 'ref: refs/heads/main', 'lib/.git/objects/x': '', 'lib/.git/refs/x': '' };
      const files = { '.gitignore': '*.log\ndata/', b: LARGE, ...named('a', 'src/c', 'a.log', 'data/d', 'lib/f') };
      const session = await startSession({ ...files, ...repository }, { settings });
      const { checkpoints, scope, position, workspace, at, write, undo } = session;
      const first = contentsOf(workspace);
      let writes = 0;
      function apply({ write: name, large, move, to, remove }: any): void {
        if (name) write(name, `written ${++writes} ${large ? LARGE : ''}`);
        if (remove) fs.rmSync(at(remove), { recursive: true, force: true });
        if (!move || !fs.existsSync(at(move)) || fs.statSync(at(to), { throwIfNoEntry: false })?.isDirectory()) return;
        fs.mkdirSync(join(at(to), '..'), { recursive: true });
        fs.renameSync(at(move), at(to));
      }
      const differing = (a, b) => Object.keys({ ...a, ...b }).filter((name) => a[name] !== b[name]);
      /** The paths that a person changed, with what they last left there. */
      const persons = new Map<string, string | undefined>();
      function asPerson(one): void {
        const before = contentsOf(workspace);
        if (one) apply(one);
        const left = contentsOf(workspace);
        for (const name of differing(before, left)) persons.set(name, left[name]);
      }

      position.turn = 1;
      await checkpoints.begin(scope, { turn: 1, step: 1 });
      // What the session found in the workspace and had not written itself, where no checkpoint could hold it.
      const irreplaceable = new Set<string>();
      for (const { opensTurn, person, session, fails, crashes } of steps) {
        Object.assign(position, { turn: position.turn + Number(opensTurn), step: position.step + 1 });
        if (!crashes) asPerson(person);
        (fails === 'before' || fails === 'both' ? fail : mend)();
        await checkpoints.begin(scope, position, { until: 0 });
        for (const name of ['a.log', 'b', 'data/d'])
          if (contentsOf(workspace)[name] === first[name]) irreplaceable.add(first[name]);
        session.forEach(apply);
        const until = Date.now() + 1;
        if (crashes) await after(until).then(() => asPerson(person));
        (fails === 'after' || fails === 'both' ? fail : mend)();
        await checkpoints.record(scope, position, { until: crashes ? until : 'now' });
      }
      mend();

      const before = contentsOf(workspace);
      const { skipped, restored, removed } = await undo({ to: 0, force });
      const now = contentsOf(workspace);
      const isLost = (content) => Object.values(before).includes(content) && !Object.values(now).includes(content);
      const touchedByPerson = (content) =>
        [...persons.keys()].some((name) => before[name] === content || first[name] === content);
      expect([...irreplaceable].filter((content) => isLost(content) && !touchedByPerson(content))).toEqual([]);
      const reverted = [...persons].filter(([name, left]) => before[name] === left && now[name] !== left);
      if (!force) expect(reverted).toEqual([]);
      const isNamed = (name) => skipped.some(({ path }) => `${name}/`.startsWith(path.replace(/\/?$/, '/')));
      expect(differing(first, now).filter((name) => !persons.has(name) && !isNamed(name))).toEqual([]);
      // No byte is gone that a checkpoint lacks: the undo can be taken back whole.
      if (restored.length + removed.length > 0) await undo();
      expect(contentsOf(workspace)).toEqual(before);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.VITEST_CHECKPOINT_RUNS ?? 8) });
}, 600_000);
