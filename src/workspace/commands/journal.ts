/**
 * What commands keep on disk. Each has a folder, and in it a journal with one line for each thing that happened. Whoever
 * creates the journal decides whether the command runs.
 */
import { appendFileSync, mkdirSync, statSync, utimesSync } from 'node:fs';
import { mkdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { createFile, ifExists, readSmallFile } from '../../system/atomic-file.js';
import { contains, fileNameFor } from '../../system/paths.js';
import { thisBoot } from '../../system/processes.js';
import type { Installation, Site } from '../site.js';

/** Each entry's value is the rest of its line. */
export interface Journal {
  /** The supervisor's pid, `foreground` or `background`, and the label of its boot. */
  started?: string;
  /** The command's process group. */
  group?: string;
  /** The deadline passed, after this many milliseconds. */
  timeout?: string;
  stopped?: string;
  /** The shell's exit code. */
  exit?: string;
  /** Processes outlived the shell, and were ended. */
  swept?: string;
  /** Output was dropped, as on a full disk. */
  unstored?: string;
  /** The folder was deleted while the command ran. */
  wiped?: string;
  /** The supervisor has finished, and all output is stored. */
  ended?: string;
  /** From a worker: it was stopped before it began. */
  withdrawn?: string;
  /** From a worker: the supervisor is gone, or it cannot be told whether there was one. */
  lost?: string;
  /** From a worker: the result is in the store, and the output deleted. */
  released?: string;
}

export async function readJournal(folder: string): Promise<Journal | undefined> {
  const text = await readSmallFile(join(folder, 'journal'));
  if (text === undefined) return undefined;
  return Object.fromEntries([...text.matchAll(/^(\w+) ?(.*)\n/gm)].map(([, entry, value]) => [entry, value]));
}

/** Keeps the journal's time, which says when the command ended. */
export async function note(folder: string, entry: 'lost' | 'released'): Promise<void> {
  const file = join(folder, 'journal');
  await ifExists(() => {
    const before = statSync(file, { throwIfNoEntry: false });
    appendFileSync(file, `${entry}\n`, { mode: 0o600 });
    if (before) utimesSync(file, before.atimeMs / 1000, before.mtimeMs / 1000);
  });
}

/** Makes sure that a command which has not begun never will. Changes nothing if it has. */
export async function preventStart(folder: string, entry: 'withdrawn' | 'lost'): Promise<void> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  await createFile(join(folder, 'journal'), `${entry}\n`);
}

export function has(journal: Journal, ...entries: (keyof Journal)[]): boolean {
  return entries.some((entry) => entry in journal);
}

export function isOver(journal: Journal): boolean {
  return has(journal, 'ended', 'withdrawn', 'lost', 'released');
}

export function isBackground(journal: Journal): boolean {
  return journal.started?.split(' ')[1] === 'background';
}

export function bootLabel(): string {
  const { host, boot } = thisBoot();
  return encodeURIComponent(`${host}/${boot}`);
}

/** The supervisor's pid, if it was started on this boot. Anywhere else a pid means nothing. */
export function localSupervisor(journal: Journal): number | undefined {
  const [pid, , boot] = journal.started?.split(' ') ?? [];
  return boot === bootLabel() ? Number(pid) : undefined;
}

export function commandsRoot({ home, config }: Installation): string {
  const { sharedWorkspaces, roots } = config.worker;
  return sharedWorkspaces && roots[0] ? join(roots[0], '.perdure', 'commands') : join(home, 'commands');
}

export function sessionFolder(installation: Installation, session: string): string {
  return join(commandsRoot(installation), fileNameFor(session));
}

export function commandFolder(installation: Installation, session: string, key: string): string {
  return join(sessionFolder(installation, session), fileNameFor(key));
}

/** The script that runs before each of the session's commands. `SessionStart` hooks write it. */
export function variablesFile(installation: Installation, session: string): string {
  return join(sessionFolder(installation, session), '.variables');
}

/** Makes a folder under `commandsRoot`. */
export async function makeStateFolder(installation: Installation, folder: string): Promise<void> {
  const firstMade = mkdirSync(folder, { recursive: true, mode: 0o700 });
  // On a shared volume the state may lie in a repository.
  if (firstMade !== folder && installation.config.worker.sharedWorkspaces) {
    await createFile(join(commandsRoot(installation), '.gitignore'), '*\n', { sync: false });
  }
}

/** The folder in which the session's last foreground command ended, if it may be used, or else the workspace. */
export async function workingFolder(site: Site): Promise<string> {
  const { session, path: workspace } = site;
  const last = (await readSmallFile(join(sessionFolder(site, session), '.cwd')))?.slice(0, -1);
  if (!last || last === workspace) return workspace;
  const folder = await realFolder(last);
  if (!folder) return workspace;
  const allowed = [workspace, ...(await realFolders(site.config.permissions.additionalDirectories))];
  return allowed.some((root) => contains(root, folder)) ? folder : workspace;
}

/** Those of the paths that lead to folders, with links resolved. */
export async function realFolders(paths: string[]): Promise<string[]> {
  return (await Promise.all(paths.map(realFolder))).filter((folder) => folder !== undefined);
}

async function realFolder(path: string): Promise<string | undefined> {
  try {
    return (await stat(path)).isDirectory() ? await realpath(path) : undefined;
  } catch {
    return undefined;
  }
}
