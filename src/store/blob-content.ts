/** What both back ends do with blobs: naming them by their content, and finding them through forks. */
import { createHash, type Hash } from 'node:crypto';
import { damaged } from './damage.js';
import type { Store } from './store.js';

export type BlobContent = Uint8Array | AsyncIterable<Uint8Array>;

export interface StoredBlob {
  ref: string;
  bytes: number;
}

/** Large enough to keep round trips few, and small enough to hold one for every running tool. */
const CHUNK_BYTES = 256 * 1024;

/** Hands `content` to `write` in chunks of even size. A chunk is valid only until that call resolves. */
export async function writeChunks(
  content: BlobContent,
  write: (chunk: Buffer, index: number) => Promise<unknown>,
): Promise<StoredBlob> {
  const hash = createHash('sha256');
  const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  let bytes = 0;
  for await (const piece of content instanceof Uint8Array ? [content] : content) {
    hash.update(piece);
    for (let taken = 0; taken < piece.length; ) {
      const filled = bytes % CHUNK_BYTES;
      const part = piece.subarray(taken, taken + CHUNK_BYTES - filled);
      chunk.set(part, filled);
      taken += part.length;
      bytes += part.length;
      if (bytes % CHUNK_BYTES === 0) await write(chunk, bytes / CHUNK_BYTES - 1);
    }
  }
  if (bytes % CHUNK_BYTES > 0) await write(chunk.subarray(0, bytes % CHUNK_BYTES), Math.floor(bytes / CHUNK_BYTES));
  return { ref: refOf(hash), bytes };
}

/** Asks `openOwn` for the blob of `session`, and then of each session that it descends from. */
export async function findBlob(
  store: Pick<Store, 'getSession'>,
  session: string,
  ref: string,
  openOwn: (owner: string) => Promise<AsyncIterable<Uint8Array> | undefined>,
): Promise<AsyncIterable<Uint8Array> | undefined> {
  if (!/^data_[0-9a-f]{24}$/.test(ref)) return undefined;
  const owners = new Set([session]);
  for (const owner of owners) {
    const chunks = await openOwn(owner);
    if (chunks) return verified(chunks, owner, ref);
    const origin = (await store.getSession(owner))?.forkedFrom;
    if (origin !== undefined) owners.add(origin);
  }
  return undefined;
}

async function* verified(chunks: AsyncIterable<Uint8Array>, owner: string, ref: string): AsyncIterable<Uint8Array> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
  if (refOf(hash) !== ref) throw damaged(`blob ${ref} of session ${JSON.stringify(owner)}`);
}

function refOf(hash: Hash): string {
  return `data_${hash.digest('hex').slice(0, 24)}`;
}
