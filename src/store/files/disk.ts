/** The file store's dealings with the disk: private folders made on first use, and failures as `StoreError`. */
import { mkdirSync, watch } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { createFile, errorCode, readSmallFile, syncFolder } from '../../system/atomic-file.js';
import { damaged, parseStored } from '../damage.js';
import { StoreError } from '../errors.js';

export const PRIVATE_FOLDER = { recursive: true, mode: 0o700 } as const;

export function readJson<T>(path: string): Promise<T | undefined> {
  return onDisk(path, async () => {
    const text = await readSmallFile(path);
    return text === undefined ? undefined : parseStored<T>(text, path);
  });
}

export async function writeOnce<T extends object>(path: string, value: T): Promise<{ won: boolean; stored: T }> {
  const text = `${JSON.stringify(value)}\n`;
  if (await inFolder(path, () => createFile(path, text))) return { won: true, stored: value };
  const stored = await readJson<T>(path);
  if (!stored) throw damaged(path);
  return { won: false, stored };
}

/** Runs `write`, and makes the folder of `path` only if that finds it missing: the usual case then costs nothing. */
export function inFolder<T>(path: string, write: () => Promise<T>): Promise<T> {
  return onDisk(path, async () => {
    try {
      return await write();
    } catch (error) {
      if (errorCode(error) !== 'ENOENT') throw error;
      await makeFolder(dirname(path));
      return write();
    }
  });
}

export async function onDisk<T>(path: string, operation: () => Promise<T>): Promise<T> {
  try {
    return await operation();
  } catch (error) {
    throw diskFailure(path, error);
  }
}

export function diskFailure(path: string, cause: unknown): StoreError {
  if (cause instanceof StoreError) return cause;
  const code = errorCode(cause);
  const message =
    code === 'ENOSPC' || code === 'EDQUOT'
      ? `The disk is full, so ${path} could not be written. Free some space; "perdure prune" removes old sessions.`
      : `The store cannot use ${path}: ${cause instanceof Error ? cause.message : cause}`;
  return new StoreError(message, false, { cause });
}

/** A new folder outlasts a power cut only once its parent is synced. */
async function makeFolder(path: string): Promise<void> {
  const outermost = await mkdir(path, PRIVATE_FOLDER);
  if (outermost === undefined) return;
  const parents = [];
  for (let made = path; made.length >= outermost.length; made = dirname(made)) parents.push(dirname(made));
  await Promise.all(parents.map(syncFolder));
}

/** Reports the names of files that change. The system may give no watch, or take it away, so callers need a fallback. */
export function watchFolder(folder: string, hear: (name?: string) => void): () => void {
  try {
    mkdirSync(folder, PRIVATE_FOLDER);
    const watcher = watch(folder, (_, name) => hear(name ?? undefined)).on('error', () => watcher.close());
    return () => watcher.close();
  } catch {
    return () => {};
  }
}
