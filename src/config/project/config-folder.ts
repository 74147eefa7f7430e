import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { destinationOf } from '../../system/paths.js';
import { CONFIG_NAME } from '../home.js';
import { projectFolders } from './folders.js';

/** The nearest folder, from `cwd` up to the repository's root, that has a `perdure.json`. The home's is no project's. */
export function configFolder(cwd: string, home: string): string | undefined {
  return projectFolders(cwd).findLast(
    (folder) => destinationOf(folder) !== destinationOf(home) && existsSync(join(folder, CONFIG_NAME)),
  );
}
