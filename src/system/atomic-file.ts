/**
 * Writes that a reader, or a crash, finds either whole or not at all.
 *
 * Only what waits for the disk goes to Node's thread pool. A call that the kernel answers from memory takes a tenth of
 * the time of the trip there and back, and a step makes about a hundred of them.
 */
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

type Content = string | Uint8Array | AsyncIterable<Uint8Array>;

interface WriteOptions {
  /** Exact permission bits, or those that the umask gives. By default the file is private to its owner. */
  mode?: number | 'usual';
  /** Kept where this process may give files away. */
  owner?: { uid: number; gid: number };
  /** With `false` the write is quicker, and a power cut may undo it. */
  sync?: boolean;
}

const [fdatasync, fsync, fchown] = [promisify(fs.fdatasync), promisify(fs.fsync), promisify(fs.fchown)];

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}

/** Resolves to undefined where the file or folder does not exist. */
export async function ifExists<T>(operation: Promise<T> | (() => T)): Promise<T | undefined> {
  try {
    return await (typeof operation === 'function' ? operation() : operation);
  } catch (error) {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

/** For Perdure's own small files, which are nearly always in the page cache. */
export function readSmallFile(path: string): Promise<string | undefined> {
  return ifExists(() => fs.readFileSync(path, 'utf8'));
}

export async function namesIn(folder: string): Promise<string[]> {
  return (await ifExists(() => fs.readdirSync(folder))) ?? [];
}

/** Returns false, and changes nothing, if at the last moment the file is no longer the one that `seen` describes. */
export async function replaceIfUnchanged(
  path: string,
  seen: fs.Stats | undefined,
  data: Content,
  options: WriteOptions,
): Promise<boolean> {
  let unchanged = false;
  await throughDraft(path, data, options, (draft) => {
    const now = fs.statSync(path, { throwIfNoEntry: false });
    unchanged = now?.ino === seen?.ino && now?.mtimeMs === seen?.mtimeMs && now?.size === seen?.size;
    if (unchanged) fs.renameSync(draft, path);
  });
  return unchanged;
}

export async function replaceFile(path: string, data: Content, options: WriteOptions = {}): Promise<void> {
  await throughDraft(path, data, options, fs.renameSync);
}

/** Returns false, and changes nothing, if the file exists. */
export async function createFile(path: string, data: Content, options: WriteOptions = {}): Promise<boolean> {
  try {
    await throughDraft(path, data, options, fs.linkSync);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw error;
  }
}

async function throughDraft(
  path: string,
  data: Content,
  { mode, owner, sync = true }: WriteOptions,
  publish: (draft: string, path: string) => void,
): Promise<void> {
  const draft = join(dirname(path), `.perdure-${randomBytes(6).toString('hex')}.tmp`);
  const file = fs.openSync(draft, 'wx', mode === 'usual' ? 0o666 : 0o600);
  try {
    for await (const chunk of typeof data === 'string' || data instanceof Uint8Array ? [data] : data)
      fs.writeFileSync(file, chunk);
    if (owner) await fchown(file, owner.uid, owner.gid).catch(() => {});
    if (typeof mode === 'number') fs.fchmodSync(file, mode);
    if (sync) await fdatasync(file);
    publish(draft, path);
  } finally {
    fs.closeSync(file);
    fs.rmSync(draft, { force: true });
  }
  if (sync) await syncFolder(dirname(path));
}

export async function syncFolder(path: string): Promise<void> {
  const folder = fs.openSync(path, 'r');
  try {
    await fsync(folder);
  } finally {
    fs.closeSync(folder);
  }
}
