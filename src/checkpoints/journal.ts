/**
 * A session's checkpoints in order, as numbered write-once files, and for a portable session as values in the store too.
 *
 * Invariant: the journal has no gaps, every checkpoint in it has all its objects, and for a portable session it is a
 * prefix of what the store has. So the order of writes is objects, pack, value, file. A death before the value leaves
 * only unused bytes. A death after it leaves the journal behind, as on any other host, and `catchUp` mends that.
 *
 * The stored values are also the fence. Only one host can win a number, and a host may follow only its own checkpoint, unless
 * it is restoring. Once another host has restored, the old one therefore loses whether or not it has caught up.
 */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createFile, namesIn } from '../host/atomic-file.js';
import {
  type Cause,
  type Checkpoint,
  EMPTY_TREE,
  NOTHING,
  type Snapshot,
  type StoredCheckpoint,
  sameDetails,
} from './checkpoint.js';
import { downloadPack, type Pack, uploadPack } from './git/packs.js';
import type { Repository } from './git/repository.js';
import { type Position, SupersededError } from './types.js';

interface Saved {
  checkpoint: StoredCheckpoint;
  /** Absent if the tree is the same as before. */
  pack?: Pack;
}

const storeKey = (number: number): string => `checkpoints/${number}`;

export async function readLatest(repository: Repository): Promise<Checkpoint | undefined> {
  const length = await catchUp(repository);
  if (length === 0) return undefined;
  const latest = await read(repository, length - 1);
  const { details = NOTHING.details } = latest.details ? latest : await read(repository, latest.detailsIn);
  return { ...latest, details };
}

export async function readHistory(repository: Repository): Promise<Checkpoint[]> {
  const length = await catchUp(repository);
  const history: Checkpoint[] = [];
  while (history.length < length) {
    const stored = await read(repository, history.length);
    history.push({ ...stored, details: stored.details ?? (history.at(-1) ?? NOTHING).details });
  }
  return history;
}

export function assertNotSuperseded({ writer }: Repository, latest: Checkpoint | undefined): void {
  if (latest && latest.writer !== writer) throw new SupersededError();
}

/** Adds the checkpoint that follows `latest`. Throws `SupersededError` if another host has done so, or alone may. */
export async function append(
  repository: Repository,
  latest: Checkpoint | undefined,
  { tree, details }: Snapshot,
  { turn, step }: Position,
  cause: Cause,
): Promise<Checkpoint> {
  const { store, session, portable, writer } = repository;
  if (cause.kind !== 'restore') assertNotSuperseded(repository, latest);
  const number = latest ? latest.number + 1 : 0;
  const detailsIn = latest && sameDetails(latest.details, details) ? latest.detailsIn : number;
  const stored = { number, turn, step, cause, writer, tree, detailsIn, ...(detailsIn === number && { details }) };
  if (portable) {
    const base = latest?.tree ?? EMPTY_TREE;
    const pack = tree === base ? undefined : await uploadPack(repository, base, tree);
    const { won } = await store.putOnce<Saved>(session, storeKey(number), { checkpoint: stored, pack });
    if (!won) throw new SupersededError();
  }
  await write(repository, stored);
  return { ...stored, details };
}

/** Fetches what the store has and the journal lacks. Returns the journal's length. */
async function catchUp(repository: Repository): Promise<number> {
  const { folder, store, session, portable } = repository;
  let length = (await namesIn(join(folder, 'journal'))).filter((name) => name.endsWith('.json')).length;
  for (; portable; length++) {
    const saved = await store.getValue<Saved>(session, storeKey(length));
    if (!saved) break;
    if (saved.pack) await downloadPack(repository, saved.pack);
    await write(repository, saved.checkpoint);
  }
  return length;
}

async function read({ folder }: Repository, number: number): Promise<StoredCheckpoint> {
  return JSON.parse(await readFile(join(folder, 'journal', `${number}.json`), 'utf8'));
}

async function write({ folder }: Repository, checkpoint: StoredCheckpoint): Promise<void> {
  await createFile(join(folder, 'journal', `${checkpoint.number}.json`), JSON.stringify(checkpoint));
}
