/** Where a project's files are looked for. */

import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { contains, destinationOf } from '../../system/paths.js';
import { CONFIG_NAME } from '../home.js';

/**
 * The folders from the repository's root down to `start`, which is always the last. Outside a repository there is only
 * `start`. Given `roots`, no folder above `start` lies outside them.
 */
export function projectFolders(start: string, roots?: string[]): string[] {
  const home = destinationOf(homedir());
  const above: string[] = [];
  let folder = destinationOf(start);
  while (!existsSync(join(folder, '.git'))) {
    // A home folder that is kept in git is not the project of everything in it.
    if (folder === dirname(folder) || dirname(folder) === home) return [start];
    folder = dirname(folder);
    above.unshift(folder);
  }
  const allowed = roots?.map((root) => destinationOf(root)) ?? ['/'];
  return [...above.filter((one) => allowed.some((root) => contains(root, one))), start];
}

/** The first of `projectFolders`. */
export function projectRoot(start: string, roots?: string[]): string {
  return projectFolders(start, roots)[0] ?? start;
}

/** The nearest folder, from `cwd` up to the repository's root, that has a `perdure.json`. The home's is no project's. */
export function configFolder(cwd: string, home: string): string | undefined {
  return projectFolders(cwd).findLast(
    (folder) => destinationOf(folder) !== destinationOf(home) && existsSync(join(folder, CONFIG_NAME)),
  );
}
