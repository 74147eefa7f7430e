import { readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';

/** The kernel's limit on links in one path. */
const MOST_LINKS = 40;

/** Whether `path` is `folder` or lies in it. Both are absolute. */
export function contains(folder: string, path: string): boolean {
  return join(path, sep).startsWith(join(folder, sep));
}

/** Where a write to `path` would land: through every link, also one whose target does not exist yet. */
export function destinationOf(path: string, links = 0): string {
  const real = attempt(() => realpathSync.native(path));
  if (real !== undefined || dirname(path) === path) return real ?? path;
  const folder = destinationOf(dirname(path), links);
  const here = join(folder, basename(path));
  const target = links < MOST_LINKS ? attempt(() => readlinkSync(here)) : undefined;
  return target === undefined ? here : destinationOf(resolve(folder, target), links + 1);
}

function attempt(lookUp: () => string): string | undefined {
  try {
    return lookUp();
  } catch {
    return undefined;
  }
}
