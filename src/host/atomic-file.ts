/** Writes that a reader, or a crash, finds either whole or not at all. */
import { randomBytes } from 'node:crypto';
import { link, open, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

type Content = string | Uint8Array | AsyncIterable<Uint8Array>;

interface WriteOptions {
  /** Exact permission bits, or those that the umask gives. By default the file is private to its owner. */
  mode?: number | 'usual';
  /** Kept where this process may give files away. */
  owner?: { uid: number; gid: number };
  /** With `false` the write is quicker, and a power cut may undo it. */
  sync?: boolean;
}

export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}

/** Resolves to undefined where the file or folder does not exist. */
export async function ifExists<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (errorCode(error) === 'ENOENT' || errorCode(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

export async function replaceFile(path: string, data: Content, options: WriteOptions = {}): Promise<void> {
  await throughDraft(path, data, options, rename);
}

/** Returns false, and changes nothing, if the file exists. */
export async function createFile(path: string, data: Content, options: WriteOptions = {}): Promise<boolean> {
  try {
    await throughDraft(path, data, options, link);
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
  publish: (draft: string, path: string) => Promise<void>,
): Promise<void> {
  const draft = join(dirname(path), `.perdure-${randomBytes(6).toString('hex')}.tmp`);
  const file = await open(draft, 'wx', mode === 'usual' ? 0o666 : 0o600);
  try {
    await writeFile(file, data);
    if (owner) await file.chown(owner.uid, owner.gid).catch(() => {});
    if (typeof mode === 'number') await file.chmod(mode);
    if (sync) await file.datasync();
    await publish(draft, path);
  } finally {
    await Promise.all([file.close(), rm(draft, { force: true })]);
  }
  if (sync) await syncFolder(dirname(path));
}

export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}
