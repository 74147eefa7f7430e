/** A session with a workspace and checkpoints, and a way to look at folders that owes nothing to git. */
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { Checkpoints } from '../../src/workspace/checkpoints/index.js';
import { scratch } from '../support/scratch.js';
import { openForTest } from '../support/store-samples.js';

export const SETTINGS = { enabled: true, maxFileBytes: 100_000, maxFiles: 1000, maxBytes: 10_000_000 };

export async function startSession(files = {}, options: any = {}) {
  const { home = scratch(), workspace = scratch(files), portable = false, env = process.env } = options;
  const store = options.store ?? (await openForTest({ home }));
  const settings = { ...SETTINGS, ...options.settings };
  const checkpoints = new Checkpoints({ home, namespace: 'default', store, env, settings });
  const scope = { session: 's', workspace, portable };
  const position = options.position ?? { turn: 0, step: 0 };
  let undos = 0;

  const at = (name: string): string => join(workspace, name);
  function write(name: string, content: string | Uint8Array): void {
    fs.mkdirSync(dirname(at(name)), { recursive: true });
    fs.writeFileSync(at(name), content);
  }

  /** Runs a turn with one step for each function, and returns the warnings. */
  async function turn(...steps: (() => unknown)[]): Promise<string[]> {
    position.turn++;
    const { warnings } = await checkpoints.begin(scope, { ...position, step: position.step + 1 });
    for (const step of steps) {
      position.step++;
      await step();
      warnings.push(...(await checkpoints.record(scope, position)).warnings);
    }
    return warnings;
  }

  /** A step as a worker takes it: with a checkpoint before, since nothing else has run, and one after. */
  async function call(change: () => unknown, activity = {}): Promise<string[]> {
    position.step++;
    const before = await checkpoints.begin(scope, position, { until: 0 });
    await change();
    const after = await checkpoints.record(scope, position, { until: 'now', ...activity });
    return [...before.warnings, ...after.warnings];
  }

  return {
    call,
    sh: (command: string) => execFileSync('sh', ['-c', command], { cwd: workspace, stdio: 'pipe' }),
    checkpoints,
    scope,
    store,
    home,
    workspace,
    position,
    at,
    write,
    turn,
    read: (name: string) => fs.readFileSync(at(name), 'utf8'),
    remove: (name: string) => fs.rmSync(at(name), { recursive: true }),
    undo: (request = {}) => checkpoints.undo(scope, { key: `undo-${++undos}`, ...request }),
    changed: async (range = {}) => (await checkpoints.changes('s', range)).files.map(({ path }) => path),
  };
}

/** Every file and link under `root`, with its permissions and bytes. Names have one character for each byte. */
export function contentsOf(root: string, folder = ''): Record<string, string> {
  const onDisk = (path: string) => Buffer.from(`${root}/${path}`, 'latin1');
  const entries = fs.readdirSync(onDisk(folder), 'latin1').flatMap((name) => {
    const path = `${folder}${name}`;
    const stats = fs.lstatSync(onDisk(path));
    if (stats.isDirectory()) return Object.entries(contentsOf(root, `${path}/`));
    if (stats.isSymbolicLink()) return [[path, `link to ${fs.readlinkSync(onDisk(path), 'latin1')}`]];
    return [[path, `${(stats.mode & 0o777).toString(8)} ${fs.readFileSync(onDisk(path), 'latin1')}`]];
  });
  return Object.fromEntries(entries);
}

/** Git as the user would run it. */
export function git(cwd: string, args: string, input?: Buffer): string {
  const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@example.invalid'];
  return execFileSync('git', [...identity, ...args.split(' ')], { cwd, input, encoding: 'utf8', stdio: 'pipe' });
}

/**
 * An environment whose git fails to store files: always after `fail()`, or so many times, and no more after `mend()`.
 * It runs the command `onFailure` each time, in the workspace.
 */
export function unreliableGit(onFailure = ':') {
  const folder = scratch();
  const real = execFileSync('sh', ['-c', 'command -v git'], { encoding: 'utf8' }).trim();
  const script = `#!/bin/sh
case "$*" in *write-tree*) if [ -s ${folder}/failures ]; then
  (cd "$GIT_WORK_TREE"; ${onFailure})
  left=$(tail -c +2 ${folder}/failures); printf %s "$left" > ${folder}/failures; echo 'fatal: out of order' >&2; exit 128
fi;; esac
exec ${real} "$@"`;
  fs.writeFileSync(join(folder, 'git'), script, { mode: 0o755 });
  const fail = (times = 1000) => fs.writeFileSync(join(folder, 'failures'), 'x'.repeat(times));
  return { env: { PATH: `${folder}:${process.env.PATH}` }, fail, mend: () => fail(0) };
}

/** Twenty numbered lines, with some of them replaced. */
export function lines(replaced: Record<number, string> = {}): string {
  return Array.from({ length: 20 }, (_, index) => `${replaced[index] ?? `line ${index}`}\n`).join('');
}
