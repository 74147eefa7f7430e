import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { dirname, relative, resolve } from 'node:path';
import { ifExists } from '../../host/atomic-file.js';
import { contains, destinationOf } from '../../host/paths.js';
import type { CallContext } from '../tool.js';

const TIMEOUT_MS = 60_000;
const MOST_OUTPUT = 16 * 1024 * 1024;

export interface Search {
  output: string;
  /** The absolute path of a file that the output names. */
  locate(name: string): string;
  /** Said after the results, where they are incomplete. */
  notes: string[];
}

/** Runs ripgrep on a file or a folder. Names in the output end in NUL, since a name can hold anything else. */
export async function ripgrep(
  args: string[],
  path: string,
  { workspace, services, signal }: CallContext,
): Promise<Search> {
  const target = destinationOf(resolve(workspace, path));
  const stats = await ifExists(stat(target));
  if (!stats) throw new Error(`${target} does not exist.`);
  // Globs count from the working folder.
  const cwd = stats.isDirectory() ? target : dirname(target);
  const words = [
    '--no-config',
    '--null',
    '--hidden',
    ...args,
    '--glob=!.git/',
    '--',
    stats.isDirectory() ? '.' : target,
  ];
  const { rgPath } = await import('@vscode/ripgrep');
  const options = { cwd, env: services.env, signal, timeout: TIMEOUT_MS, maxBuffer: MOST_OUTPUT };

  return new Promise((done, fail) => {
    execFile(rgPath, words, options, (error, output, complaint) => {
      const cut = error?.killed || error?.code === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER';
      const notes = cut ? ['[The search was too large, and was stopped early. Narrow it.]'] : [];
      // Exit code 1 means no match. With 2, some files may still have been searched.
      const failed =
        error && error.code !== 1 && !cut && output === '' && !complaint.includes('No files were searched');
      if (failed) fail(new Error(complaint.trim() || error.message));
      else done({ output, notes, locate: (name) => resolve(cwd, name) });
    });
  });
}

/** Relative where that is shorter. */
export function shownPath(path: string, workspace: string): string {
  return contains(workspace, path) ? relative(workspace, path) : path;
}
