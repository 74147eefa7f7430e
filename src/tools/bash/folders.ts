/** Where commands keep their state, and where they run. */
import { mkdirSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { createFile, readSmallFile } from '../../host/atomic-file.js';
import { fileNameFor } from '../../host/file-name.js';
import { contains } from '../../host/paths.js';
import type { ToolScope, ToolServices } from '../tool.js';

export type Installation = Pick<ToolServices, 'home' | 'config'>;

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

/** The script that runs before each of the session's commands. `variables.ts` writes it. */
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
export async function workingFolder(installation: Installation, { session, workspace }: ToolScope): Promise<string> {
  const last = (await readSmallFile(join(sessionFolder(installation, session), '.cwd')))?.slice(0, -1);
  if (!last || last === workspace) return workspace;
  const folder = await realFolder(last);
  if (!folder) return workspace;
  const allowed = [workspace, ...(await realFolders(installation.config.permissions.additionalDirectories))];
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
