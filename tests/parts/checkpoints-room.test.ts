/** What checkpoints take of the disk, and what they do when it has no more. */
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Checkpoints } from '../../src/workspace/checkpoints/index.js';
import { scratch } from '../support/scratch.js';
import { contentsOf, git, SETTINGS, startSession, unreliableGit } from './checkpoints-harness.js';

vi.mock('node:fs', async (original) => {
  const real = await original<typeof fs>();
  return { ...real, statfsSync: vi.fn(real.statfsSync) };
});
vi.mock('node:fs/promises', async (original) => {
  const real = await original<typeof import('node:fs/promises')>();
  return { ...real, writeFile: vi.fn(real.writeFile) };
});

const MB = 1_000_000;
const settings = { ...SETTINGS, maxFileBytes: 10 * MB, maxBytes: 100 * MB };
const noise = (bytes: number) => randomBytes(bytes * 0.75).toString('base64');
const many = (count: number, name, content) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [name(index), content()]));

function bytesIn(folder: string): number {
  const all = fs
    .readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((name) => fs.statSync(join(folder, name)));
  return all.reduce((sum, stats) => sum + (stats.isFile() ? stats.size : 0), 0);
}

test('a few bytes added to a large file cost a few bytes, and every version comes back', async () => {
  const text = noise(2 * MB);
  const { turn, at, home, undo, read } = await startSession({ log: text }, { settings });
  const append = () => fs.appendFileSync(at('log'), 'more\n');
  await turn(append);
  const before = bytesIn(home);
  await turn(append, append, append, append);
  expect((bytesIn(home) - before) / 4).toBeLessThan(2000);
  await undo({ to: 2 });
  expect(read('log') === `${text}more\nmore\n`).toBe(true);
});

test("sessions in one folder store it once, and need neither each other nor the user's repository", async () => {
  const { checkpoints, scope, home, workspace, write, remove, store } = await startSession(
    many(
      120,
      (index) => `src/${index}`,
      () => noise(20_000),
    ),
    { settings },
  );
  const first = contentsOf(join(workspace, 'src'));
  git(workspace, 'init');
  const sizes: number[] = [];
  for (const session of ['one', 'two', 'three']) {
    await checkpoints.begin({ ...scope, session }, { turn: 1, step: 1 });
    write(session, '');
    if (session === 'three') remove('src');
    await checkpoints.record({ ...scope, session }, { turn: 1, step: 1 });
    sizes.push(bytesIn(home));
  }
  expect((sizes[2] - sizes[0]) / 2).toBeLessThan(sizes[0] / 40);

  remove('.git');
  for (const session of ['one', 'two']) await checkpoints.remove(session);
  const moved = join(scratch(), 'home');
  fs.cpSync(home, moved, { recursive: true });
  await checkpoints.remove('three');
  expect(bytesIn(join(home, 'checkpoints'))).toBeLessThan(1000);
  const elsewhere = new Checkpoints({ home: moved, namespace: 'default', store, env: process.env, settings });
  await elsewhere.undo({ ...scope, session: 'three' }, { key: 'undo' });
  expect(contentsOf(join(workspace, 'src'))).toEqual(first);
});

test('one more among many ignored files costs one name, and another host hears of them all', async () => {
  const files = {
    '.gitignore': '*.o',
    ...many(
      3000,
      (index) => `object-number-${index}.o`,
      () => '',
    ),
  };
  const { turn, write, home, store } = await startSession(files, { portable: true });
  await turn(() => {});
  const before = bytesIn(home);
  await turn(...['a', 'b', 'c'].map((name) => () => write(`${name}.o`, '')));
  expect((bytesIn(home) - before) / 3).toBeLessThan(2000);
  const next = await startSession({}, { store, portable: true });
  expect((await next.checkpoints.restore(next.scope)).ignored).toHaveLength(3003);
});

test('a checkpoint that would fill the disk is not begun', async () => {
  const { turn, write, home } = await startSession({ a: noise(MB) }, { settings });
  vi.mocked(fs.statfsSync).mockReturnValue({ blocks: 9999, bsize: 1000, bavail: 750 } as never);
  onTestFinished(() => void vi.mocked(fs.statfsSync).mockReset());
  expect(await turn(() => write('b', ''))).toContainEqual(expect.stringContaining('is too full'));
  expect(bytesIn(home)).toBeLessThan(10_000);
});

test('a checkpoint that fails gives its room back', async () => {
  const { env, fail } = unreliableGit();
  const { turn, write, home } = await startSession({ a: '' }, { settings, env });
  expect(await turn(() => [fail(), write('a', noise(MB))])).toHaveLength(1);
  expect(bytesIn(home)).toBeLessThan(10_000);
});

test('an undo on a full disk says so, leaves no draft, and is finished by the next', async () => {
  const { turn, write, undo, workspace } = await startSession({ a: '0' });
  const first = contentsOf(workspace);
  await turn(() => write('a', '1'));
  vi.mocked(writeFile).mockImplementationOnce(async (path) => {
    fs.writeFileSync(path as Buffer, '');
    throw Object.assign(new Error('ENOSPC: write'), { code: 'ENOSPC' });
  });
  await expect(undo()).rejects.toThrow('is full. Make room, and undo again');
  expect(fs.readdirSync(workspace)).toEqual(['a']);
  await undo();
  expect(contentsOf(workspace)).toEqual(first);
});
