import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../support/scratch.js';
import { contentsOf, git, lines, startSession } from './checkpoints-harness.js';

test('changes are listed by turn and by step, with their lines', async () => {
  const { checkpoints, turn, write, remove, changed } = await startSession({ a: lines(), b: 'one\ntwo\n' });
  await turn(
    () => write('a', lines({ 3: 'new' })),
    () => remove('b'),
  );
  await turn(() => write('image', Buffer.from([0, 1, 2])));
  expect(await checkpoints.changes('s', { turn: 1 })).toEqual({
    files: [
      { path: 'a', status: 'modified', added: 1, removed: 1, binary: false },
      { path: 'b', status: 'deleted', added: 0, removed: 2, binary: false },
    ],
    added: 1,
    removed: 3,
    warnings: [],
  });
  expect((await checkpoints.changes('s', { turn: 2 })).files).toMatchObject([{ status: 'added', binary: true }]);
  expect(await changed({ from: 2, to: 2 })).toEqual(['b']);
  expect(await changed({ from: 2 })).toEqual(['b', 'image']);
});

test("git applies the patch, which has none of a person's changes, even in the same file", async () => {
  const first = { shared: lines(), theirs: 'old\n', image: Buffer.from([0, 1]), legacy: Buffer.from([0xe9, 10]) };
  const { checkpoints, turn, write, at } = await startSession(first);
  await turn(() => write('shared', lines({ 1: 'session' })));
  write('shared', lines({ 1: 'session', 10: 'person' }));
  write('theirs', 'new\n');
  const last = { image: Buffer.from([0, 2]), legacy: Buffer.from([0xe8, 10]), 'odd "é"\n': 'x' };
  await turn(() => {
    write('shared', lines({ 1: 'session', 10: 'person', 18: 'again' }));
    for (const [name, content] of Object.entries(last)) write(name, content);
    fs.symlinkSync('shared', at('link'));
  });
  const { patch, warnings } = await checkpoints.patch('s');
  const clone = scratch(first);
  git(clone, 'apply', patch);
  const expected = contentsOf(scratch({ ...first, ...last, shared: lines({ 1: 'session', 18: 'again' }) }));
  expect(contentsOf(clone)).toEqual({ ...expected, link: 'link to shared' });
  expect(warnings).toEqual([]);
});

test("where a person's hunk overlaps the session's, the patch has both and says so", async () => {
  const { checkpoints, turn, write } = await startSession({ a: lines() });
  await turn(() => write('a', lines({ 1: 'session' })));
  write('a', lines({ 1: 'session', 5: 'person' }));
  await turn(() => write('a', lines({ 1: 'session', 5: 'person, amended' })));
  const { patch, warnings } = await checkpoints.patch('s');
  expect(patch.toString()).toContain('+person, amended');
  expect(warnings).toEqual([expect.stringMatching(/Somebody else's changes.*: a\./)]);
});

test('repeated, concurrent, early and late calls leave one account of the turn', async () => {
  const { checkpoints, scope, write, changed, home } = await startSession({ a: '1' });
  await checkpoints.record(scope, { turn: 1, step: 1 });
  expect(fs.existsSync(join(home, 'checkpoints'))).toBe(false);
  const thrice = (call) => Promise.all([call(), call(), call()]);
  const results = await thrice(() => checkpoints.begin(scope, { turn: 1, step: 2 }));
  write('a', '2');
  results.push(await checkpoints.begin(scope, { turn: 1, step: 2 }));
  results.push(...(await thrice(() => checkpoints.record(scope, { turn: 1, step: 2 }))));
  write('person', '');
  results.push(await checkpoints.record(scope, { turn: 1, step: 1 }));
  results.push(await checkpoints.record(scope, { turn: 2, step: 3 }));
  expect(results.flatMap(({ warnings }) => warnings)).toEqual([]);
  expect(await changed()).toEqual(['a']);
  expect(fs.readdirSync(join(home, 'checkpoints/default/s/journal'))).toHaveLength(2);
  expect(fs.statSync(join(home, 'checkpoints')).mode & 0o777).toBe(0o700);
});

test("the user's repository is untouched, and their configuration, attributes and variables count for nothing", async () => {
  const userHome = scratch({ '.gitconfig': '[core]\nautocrlf = true\n', '.config/git/ignore': '*.txt\n' });
  const attributes = '* text eol=lf ident filter=any -diff\n*.u16 working-tree-encoding=UTF-16\n';
  const workspace = scratch({ 'a.txt': 'one\r\n$Id: x $\r\n' });
  git(workspace, 'init');
  git(workspace, 'add .');
  const dotGit = join(workspace, '.git');
  const env = { ...process.env, HOME: userHome, GIT_DIR: dotGit, GIT_OBJECT_DIRECTORY: join(dotGit, 'objects') };
  const { checkpoints, turn, write, undo } = await startSession({}, { workspace, env });
  write('.gitattributes', attributes);
  write('b.u16', 'odd');
  const first = contentsOf(workspace);
  const warnings = await turn(() => {
    write('a.txt', 'two\r\n');
    write('b.u16', 'other');
  });
  expect(warnings).toEqual([]);
  expect((await checkpoints.patch('s')).patch.toString()).toContain('+two\r\n');
  await undo();
  expect(contentsOf(workspace)).toEqual(first);
});

test('the files of nested repositories are recorded, and their .git folders are not', async () => {
  const { turn, write, remove, at, read, undo, changed } = await startSession({
    'lib/a': '1',
    'lib/deep/b': '1',
    f: '',
  });
  git(at('lib/deep'), 'init');
  git(at('lib'), 'init');
  git(at('lib'), 'add a');
  git(at('lib'), 'commit -m first');
  await turn(() => {
    write('lib/a', '2');
    remove('lib/deep/b');
    remove('f');
    git(at('.'), 'clone lib f');
  });
  expect(await changed()).toEqual(['f', 'f/a', 'lib/a', 'lib/deep/b']);
  expect((await undo()).skipped).toEqual([{ path: 'f', reason: 'obstructed' }]);
  expect([read('lib/a'), read('lib/deep/b')]).toEqual(['1', '1']);
});

test('a sub-folder of a repository leaves out just what git ignores there', async () => {
  const top = scratch({
    '.gitignore': '*.log\n!keep.log\n/apps/*/dist/\n/root-only\n**/web/cache\napps/**/gen\nother/x\n',
    'apps/.gitignore': 'web/local\n',
    'apps/web/.gitignore': '!own.log\ntmp/\n',
    'apps/web/forced.log': '',
  });
  git(top, 'init');
  git(top, 'add --force .');
  fs.writeFileSync(join(top, '.git/info/exclude'), '/apps/web/private\n');
  const workspace = join(top, 'apps/web');
  const { turn, write, changed } = await startSession({}, { workspace });
  const names = 'a.log keep.log own.log forced.log dist/a src/dist/a root-only cache src/cache gen src/gen x local';
  await turn(() => {
    for (const name of [...names.split(' '), 'tmp/a', 'private']) write(name, 'new');
  });
  const seenByGit = git(workspace, 'ls-files --others --modified --exclude-standard').trim().split('\n');
  expect(seenByGit).toHaveLength(7);
  expect(await changed()).toEqual(seenByGit.sort());
});

test('a workspace that the repository around it ignores is recorded all the same', async () => {
  const top = scratch({ '.gitignore': '*\n', 'work/a': '' });
  git(top, 'init');
  const { turn, write, changed } = await startSession({}, { workspace: join(top, 'work') });
  await turn(() => write('a', 'new'));
  expect(await changed()).toEqual(['a']);
});

test("Perdure's own files are left out, whatever .gitignore says", async () => {
  const workspace = scratch({ '.gitignore': '!*\n' });
  const { turn, write, changed } = await startSession({}, { workspace, home: join(workspace, 'my [home]') });
  await turn(() => {
    for (const name of ['attachments/a', 'commands/a', 'memory/a']) write(`.perdure/${name}`, '');
  });
  expect(await changed()).toEqual(['.perdure/memory/a']);
});

test('a file above the size limit is named once', async () => {
  const { turn, write, checkpoints } = await startSession({ old: 'x'.repeat(11) }, { settings: { maxFileBytes: 10 } });
  const warnings = await turn(
    () => write('new', 'x'.repeat(11)),
    () => write('new', 'x'.repeat(12)),
  );
  expect(warnings).toEqual([expect.stringMatching(/10 bytes.*: old\./), expect.stringMatching(/: new\./)]);
  expect(await checkpoints.changes('s')).toMatchObject({ files: [], warnings: [expect.stringMatching(/: new\./)] });
});

test.each([
  ['git is not installed', { env: { PATH: '/nonexistent' } }],
  ['more than 2 files', { settings: { maxFiles: 2 } }],
  ['more than 5 bytes', { settings: { maxBytes: 5 } }],
])('checkpoints go off with one warning: %s', async (reason, options) => {
  const { turn, write, undo, checkpoints } = await startSession({ a: '12', b: '34', c: '56' }, options);
  const warnings = [...(await turn(() => write('a', '78'))), ...(await turn(() => write('a', '90')))];
  expect(warnings).toEqual([expect.stringContaining(reason)]);
  expect(await checkpoints.changes('s')).toMatchObject({ files: [], warnings: [expect.stringContaining(reason)] });
  expect(await checkpoints.patch('s')).toEqual({ patch: Buffer.alloc(0), warnings: [expect.stringContaining(reason)] });
  await expect(undo()).rejects.toThrow(reason);
});

test('ignored files do not count toward the limits', async () => {
  const files = { '.gitignore': 'deps\n*.o', 'deps/a': '', 'deps/b': '', 'src/a.o': '', 'src/a.c': '' };
  const { turn, write, changed } = await startSession(files, { settings: { maxFiles: 2 } });
  expect(await turn(() => write('src/a.c', 'new'))).toEqual([]);
  expect(await changed()).toEqual(['src/a.c']);
});

test('among many files, edits that keep the size and follow each other at once are all seen', async () => {
  const many = Object.fromEntries(Array.from({ length: 120 }, (_, index) => [`many/${index}`, '0']));
  const { turn, write, remove, changed } = await startSession(many);
  await turn(...['1', '2', '3'].map((content) => () => write('many/7', content)), () => remove('many/8'));
  const byStep = await Promise.all([1, 2, 3, 4].map((step) => changed({ from: step, to: step })));
  expect(byStep).toEqual([['many/7'], ['many/7'], ['many/7'], ['many/8']]);
});

test('a damaged index and stale locks do no harm, and a checkpoint that cannot be taken is a warning', async () => {
  const { turn, write, changed, home, remove } = await startSession({ a: '1' });
  const warnings = await turn(
    () => {
      write('a', '2');
      for (const name of ['cached-index', 'cached-index.lock', 'index.lock', 'HEAD.lock']) {
        fs.writeFileSync(join(home, 'checkpoints/default/s', name), 'left by a power cut');
      }
    },
    () => remove('.'),
  );
  expect(warnings).toEqual([expect.stringContaining('A checkpoint failed')]);
  expect(await changed()).toEqual(['a']);
});

test('nothing is kept when checkpoints are disabled, or of a session that was removed', async () => {
  const disabled = await startSession({ a: '' }, { settings: { enabled: false } });
  expect(await disabled.turn(() => disabled.write('a', 'new'))).toEqual([expect.stringContaining('are off')]);
  expect(fs.existsSync(join(disabled.home, 'checkpoints'))).toBe(false);

  const { checkpoints, turn, write, changed, store, home, position } = await startSession({ a: '' });
  const kept = () => fs.readdirSync(join(home, 'checkpoints/default'));
  await turn(() => write('a', 'new'));
  await checkpoints.removeOrphans();
  expect(kept()).toEqual(['s']);

  // A later session of the same id starts afresh, although the repository was left behind.
  await store.eraseSession('s');
  Object.assign(position, { turn: 0, step: 0 });
  await turn(() => write('b', ''));
  expect(await changed()).toEqual(['b']);
  await store.eraseSession('s');
  await checkpoints.removeOrphans();
  expect(kept()).toEqual([]);
});
