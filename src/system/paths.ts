/** Paths: what a tool's input means, where links lead, and which names are safe. */
import { createHash } from 'node:crypto';
import { readlinkSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve, sep } from 'node:path';

/** The kernel's limit on links in one path. */
const MOST_LINKS = 40;

const HOME = /^(~|\$HOME|\$\{HOME\})(?=\/|$)/;

/** The absolute path that a tool's input means. Tools, the permission gate and hooks must all get theirs from here. */
export function resolveToolPath(workspace: string, path: string): string {
  return resolve(workspace, expandLeadingHome(path));
}

/** A leading `~` or `$HOME` is the home folder, as in a shell. `./~` is a file of that name. */
export function expandLeadingHome(path: string): string {
  return path.replace(HOME, () => homedir());
}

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

/** A file name for any text. It is readable, stays in its folder, and is distinct even where case is ignored. */
export function fileNameFor(text: string): string {
  if (/^[a-z0-9][a-z0-9._-]{0,99}$/.test(text)) return text;
  const readable = text.replace(/[^\w-]+/g, '_').slice(0, 60);
  // UTF-16 keeps lone surrogates apart, which UTF-8 would turn into one character.
  return `${readable}~${createHash('sha256').update(text, 'utf16le').digest('hex').slice(0, 24)}`;
}
