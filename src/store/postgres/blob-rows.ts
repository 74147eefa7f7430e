/** Blobs as rows of chunks. The row that names a blob is written last, so a slow source holds no transaction open. */
import { randomUUID } from 'node:crypto';
import { type BlobContent, type StoredBlob, writeChunks } from '../blob-content.js';
import type { Database } from './database.js';
import { IN_SESSION, type Scope } from './scope.js';

export async function writeBlobRows(database: Database, scope: Scope, content: BlobContent): Promise<StoredBlob> {
  const upload = randomUUID();
  // Chunks that this cannot remove go when their session does.
  const discard = (): Promise<unknown> =>
    database
      .query(`DELETE FROM perdure_chunks WHERE ${IN_SESSION} AND upload = $3`, [...scope, upload])
      .catch(() => {});

  let chunks = 0;
  const blob = await writeChunks(content, (chunk, position) => {
    chunks++;
    return database.query('INSERT INTO perdure_chunks VALUES ($1, $2, $3, $4, $5)', [
      ...scope,
      upload,
      position,
      chunk,
    ]);
  }).catch(async (error) => {
    await discard();
    throw error;
  });
  const named = await database.query(
    'INSERT INTO perdure_blobs VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING RETURNING 1',
    [...scope, blob.ref, upload, chunks],
  );
  if (named.length === 0) await discard();
  return blob;
}

export async function findBlobRows(
  database: Database,
  scope: Scope,
  ref: string,
): Promise<AsyncIterable<Uint8Array> | undefined> {
  const [blob] = await database.query<{ upload: string; chunks: number }>(
    `SELECT upload, chunks FROM perdure_blobs WHERE ${IN_SESSION} AND ref = $3`,
    [...scope, ref],
  );
  return blob && chunksOf(database, scope, blob.upload, blob.chunks);
}

/** A missing chunk shows when the content is checked against its ref. */
async function* chunksOf(database: Database, scope: Scope, upload: string, count: number): AsyncIterable<Uint8Array> {
  for (let position = 0; position < count; position++) {
    const [chunk] = await database.query<{ bytes: Buffer }>(
      `SELECT bytes FROM perdure_chunks WHERE ${IN_SESSION} AND upload = $3 AND position = $4`,
      [...scope, upload, position],
    );
    if (!chunk) return;
    yield chunk.bytes;
  }
}
