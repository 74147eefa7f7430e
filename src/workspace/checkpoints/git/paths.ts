/** File names as git and the kernel see them: bytes, which need not be text. */
import { isUtf8 } from 'node:buffer';
import { lstatSync, type Stats } from 'node:fs';
import { errorCode } from '../../../system/atomic-file.js';

/** A path within the workspace, with one character for each byte. Unlike a Buffer it can be a key, and go into JSON. */
export type BytePath = string;

const NAMES_IN_A_WARNING = 10;

export function toBytePath(text: string): BytePath {
  return Buffer.from(text).toString('latin1');
}

export function onDisk(root: string, path: BytePath): Buffer {
  return Buffer.from(`${toBytePath(root)}/${path}`, 'latin1');
}

export function displayPath(path: BytePath): string {
  const bytes = Buffer.from(path, 'latin1');
  if (isUtf8(bytes)) return bytes.toString();
  return `"${path.replace(/[^ -~]|["\\]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`)}"`;
}

export function displayList(paths: BytePath[]): string {
  const named = paths.slice(0, NAMES_IN_A_WARNING).map(displayPath).join(', ');
  return paths.length > NAMES_IN_A_WARNING ? `${named} and ${paths.length - NAMES_IN_A_WARNING} more` : named;
}

/** The folders that lead to `path`, outermost first: `a` and `a/b` for both `a/b/c` and `a/b/c/`. */
export function parentsOf(path: BytePath): BytePath[] {
  return [...path.matchAll(/\/(?!$)/g)].map(({ index }) => path.slice(0, index));
}

/** Does not follow a link at the end of the path. Undefined if nothing is there. */
export function statOf(root: string, path: BytePath): Stats | undefined {
  try {
    return lstatSync(onDisk(root, path), { throwIfNoEntry: false });
  } catch (error) {
    if (errorCode(error) === 'ENOTDIR' || errorCode(error) === 'ELOOP') return undefined;
    throw error;
  }
}

/** Whether one of the folders that lead to `path` is in fact a link or a file. */
export function hasFalseParent(root: string, path: BytePath): boolean {
  return parentsOf(path).some((parent) => statOf(root, parent)?.isDirectory() === false);
}
