import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { open, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode, ifExists, syncFolder } from '../../system/atomic-file.js';
import { type BlobContent, type StoredBlob, writeChunks } from '../blob-content.js';
import { damaged } from '../damage.js';
import { diskFailure, inFolder, onDisk } from './disk.js';

/** A failure of `content` itself is not the store's, and passes through as it is. */
export async function writeBlobFile(folder: string, content: BlobContent): Promise<StoredBlob> {
  const draft = join(folder, `.perdure-${randomBytes(6).toString('hex')}.tmp`);
  const file = await inFolder(draft, () => open(draft, 'wx', 0o600));
  try {
    const blob = await writeChunks(content, (chunk) => onDisk(folder, () => file.writeFile(chunk)));
    await onDisk(folder, async () => {
      await file.datasync();
      await rename(draft, join(folder, blob.ref));
      await syncFolder(folder);
    });
    return blob;
  } finally {
    await onDisk(folder, () => Promise.all([file.close(), rm(draft, { force: true })]));
  }
}

/** The file is opened at the first read, so a caller that never reads holds nothing. */
export async function findBlobFile(path: string): Promise<AsyncIterable<Uint8Array> | undefined> {
  return (await onDisk(path, () => ifExists(stat(path)))) && chunksOf(path);
}

async function* chunksOf(path: string): AsyncIterable<Uint8Array> {
  try {
    yield* createReadStream(path);
  } catch (error) {
    throw errorCode(error) === 'ENOENT' ? damaged(path) : diskFailure(path, error);
  }
}
