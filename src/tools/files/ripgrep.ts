import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { ifExists } from '../../host/atomic-file.js';
import { destinationOf, resolveToolPath } from '../../host/paths.js';
import { oneLine } from '../../policy/text.js';
import type { CallContext } from '../tool.js';
import { notFound } from './paths.js';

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
export async function ripgrep(args: string[], path: string, call: CallContext): Promise<Search> {
  const { workspace, services, signal } = call;
  const target = destinationOf(resolveToolPath(workspace, path));
  const stats = await ifExists(stat(target));
  if (!stats) throw await notFound(target, call);
  // Globs count from the working folder.
  const cwd = stats.isDirectory() ? target : dirname(target);
  const words = [
    '--no-config',
    '--null',
    '--hidden',
    '--no-require-git',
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
      if (error?.code === 2 && output !== '') notes.push(`[Not all could be searched: ${oneLine(complaint, 300)}]`);
      if (failed) fail(new Error(complaint.trim() || error.message));
      else done({ output, notes, locate: (name) => resolve(cwd, name) });
    });
  });
}

/** For a search that only names files: those that the session may read. */
export async function filesFound(
  args: string[],
  path: string,
  call: CallContext,
): Promise<{ paths: string[]; notes: string[] }> {
  const { output, locate, notes } = await ripgrep(args, path, call);
  return { paths: output.split('\0').slice(0, -1).map(locate).filter(call.mayRead), notes };
}
