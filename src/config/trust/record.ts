/** What the user has trusted: one record under home for each config file or hook manifest. */
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, readFile, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { z } from 'zod';
import { replaceFile } from '../../system/atomic-file.js';
import { fileNameFor } from '../../system/paths.js';
import type { Document } from '../file/document.js';

const trustRecord = z.object({
  path: z.string(),
  /** Digests of the file: as it was trusted, and after each edit of our own. */
  contents: z.array(z.string()),
  /** Digests of the files that it runs, by real folder and name. */
  runs: z.record(z.string(), z.string()),
});

type TrustRecord = z.infer<typeof trustRecord>;

/** `runs` is asked only once the document itself is known, so an untrusted workspace costs one look-up. */
export async function isTrusted(home: string, document: Document, runs: () => Promise<string[]>): Promise<boolean> {
  const record = await readRecord(home, document.path);
  if (!record?.contents.includes(digest(document.bytes))) return false;
  const files = new Set([...Object.keys(record.runs), ...(await Promise.all((await runs()).map(canonical)))]);
  for (const file of files) {
    if ((await fileDigest(file)) !== record.runs[file]) return false;
  }
  return true;
}

export async function recordTrust(home: string, document: Document, runs: string[]): Promise<void> {
  const record: TrustRecord = { path: await canonical(document.path), contents: [digest(document.bytes)], runs: {} };
  for (const file of runs) record.runs[await canonical(file)] = await fileDigest(file);
  await writeRecord(home, record);
}

/** Call it before the file is rewritten, so that no reader finds the new content untrusted. */
export async function extendTrust(home: string, document: Document, next: Buffer): Promise<void> {
  const record = await readRecord(home, document.path);
  if (!record?.contents.includes(digest(document.bytes))) return;
  await writeRecord(home, { ...record, contents: [...new Set([...record.contents, digest(next)])] });
}

/** A record that is missing or damaged grants nothing. */
async function readRecord(home: string, path: string): Promise<TrustRecord | undefined> {
  try {
    return trustRecord.parse(JSON.parse(await readFile(recordPath(home, await canonical(path)), 'utf8')));
  } catch {
    return undefined;
  }
}

async function writeRecord(home: string, record: TrustRecord): Promise<void> {
  const path = recordPath(home, record.path);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await replaceFile(path, `${JSON.stringify(record, null, 2)}\n`);
}

function recordPath(home: string, path: string): string {
  return join(home, 'trust', `${fileNameFor(path)}.json`);
}

/** The last step is not resolved: a link to another project's trusted file must not borrow its trust. */
async function canonical(path: string): Promise<string> {
  return join(await realpath(dirname(path)), basename(path));
}

function digest(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('hex');
}

async function fileDigest(path: string): Promise<string> {
  try {
    if (!(await stat(path)).isFile()) return 'not a file';
    const hash = createHash('sha256');
    for await (const chunk of createReadStream(path)) hash.update(chunk);
    return hash.digest('hex');
  } catch {
    return 'unreadable';
  }
}
