/** Confining a command with bubblewrap. The supervisor stays outside, so a sandboxed command is as durable as any. */
import { execFile } from 'node:child_process';
import { mkdir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { messageOf, oneLine } from '../../policy/text.js';
import { errorCode, ifExists } from '../../system/atomic-file.js';
import { contains } from '../../system/paths.js';
import type { Site } from '../site.js';
import { commandsRoot, realFolders } from './journal.js';

/** With the shell as process 1, everything in the sandbox ends when the shell does. */
const ISOLATION = '--unshare-all --as-pid-1 --cap-drop ALL --ro-bind / / --dev /dev --proc /proc'.split(' ');
const PROBE_TIMEOUT_MS = 30_000;

let knownToWork = false;

/** The words to put before a command. Throws where there is no sandbox to be had. */
export async function sandboxCommand(site: Site, cwd: string): Promise<string[]> {
  const problem = knownToWork ? undefined : await sandboxProblem();
  if (problem)
    throw new Error(`The command was not run, because bash.sandbox is on and cannot be provided. ${problem}`);
  knownToWork = true;
  return ['bwrap', ...ISOLATION, ...(await mounts(site)), '--setenv', 'TMPDIR', '/tmp', '--chdir', cwd];
}

/** Why commands cannot be sandboxed on this machine, if they cannot. */
export async function sandboxProblem(): Promise<string | undefined> {
  if (process.platform !== 'linux') return 'The sandbox needs bubblewrap, which runs only on Linux.';
  try {
    await promisify(execFile)('bwrap', [...ISOLATION, 'true'], {
      env: { PATH: process.env.PATH },
      timeout: PROBE_TIMEOUT_MS,
    });
    return undefined;
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return 'bwrap is not on the PATH. Install the package "bubblewrap".';
    return `bubblewrap fails here; user namespaces may be switched off. ${oneLine(messageOf(error), 400)}`;
  }
}

async function mounts(site: Site): Promise<string[]> {
  const { path: workspace } = site;
  // Only what exists can be made read-only. A workspace in which this fails cannot gain the folder from inside either.
  await mkdir(join(workspace, '.perdure'), { mode: 0o700 }).catch(() => {});
  const [writable, hidden, settings] = await Promise.all([
    realFolders([workspace, ...site.config.permissions.additionalDirectories]),
    realFolders(['/tmp', '/run', '/var/run', site.home, commandsRoot(site)]),
    Promise.all(['perdure.json', '.perdure'].map((name) => ifExists(realpath(join(workspace, name))))),
  ]);
  // A link among the settings must not bring a hidden folder back into view.
  const readOnly = settings.filter((path) => path !== undefined).filter((path) => isWritable(path, writable, hidden));
  const scratch = hidden.filter((path) => !(path === '/tmp' && writable.includes(path)));
  return [
    ...writable.map((path) => ({ path, words: ['--bind', path, path] })),
    ...readOnly.map((path) => ({ path, words: ['--ro-bind', path, path] })),
    ...[...new Set(scratch)].map((path) => ({ path, words: ['--tmpfs', path] })),
  ]
    .sort((a, b) => a.path.length - b.path.length) // A mount covers those made before it, so outer folders go first.
    .flatMap(({ words }) => words);
}

function isWritable(path: string, writable: string[], hidden: string[]): boolean {
  const nearest = (folders: string[]): number =>
    Math.max(0, ...folders.filter((folder) => contains(folder, path)).map(({ length }) => length));
  return nearest(writable) > 0 && nearest(writable) >= nearest(hidden);
}
