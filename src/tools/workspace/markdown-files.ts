import { readdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { contains } from '../../host/paths.js';

/** Bounds the walk, where a link leads to a large tree. */
const MOST_ENTRIES = 2000;

/** The `.md` files in a folder and its sub-folders, in order. A link to a folder is followed once, and only in `root`. */
export async function markdownFiles(folder: string, root: string, warnings: string[]): Promise<string[]> {
  const files: string[] = [];
  const visited = new Set<string>();
  const pending = [folder];
  for (const [index, path] of pending.entries()) {
    if (index === MOST_ENTRIES) {
      warnings.push(`Only the first ${MOST_ENTRIES} entries of ${folder} are read.`);
      break;
    }
    const stats = await stat(path).catch(() => undefined);
    if (stats?.isFile() && /\.md$/i.test(path)) files.push(path);
    if (!stats?.isDirectory()) continue;
    const real = await realpath(path);
    if (!contains(root, real)) warnings.push(`${path} is left out: it is a link that leads out of ${root}.`);
    else if (!visited.has(real)) for (const name of await readdir(path).catch(() => [])) pending.push(join(path, name));
    visited.add(real);
  }
  return files.sort();
}
