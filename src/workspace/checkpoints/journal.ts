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
import { createFile, namesIn } from '../../system/atomic-file.js';
import {
  type Amendment,
  type Cause,
  type Checkpoint,
  DETAIL_LISTS,
  type DetailItem,
  type Details,
  EMPTY_TREE,
  NOTHING,
  type Snapshot,
  type StoredCheckpoint,
  sameDetails,
} from './checkpoint.js';
import { downloadPack, type Pack, uploadPack } from './git/objects.js';
import type { Repository } from './git/repository.js';
import { SupersededError, type TurnAndStep } from './types.js';

interface Saved {
  checkpoint: StoredCheckpoint;
  /** Absent if the tree is the same as before. */
  pack?: Pack;
}

/** Details are stored whole after this many amendments, so that few are read to find the latest. */
const MOST_AMENDMENTS = 100;

const storeKey = (number: number): string => `checkpoints/${number}`;

export async function readLatest(repository: Repository): Promise<Checkpoint | undefined> {
  const length = await catchUp(repository);
  if (length === 0) return undefined;
  const latest = await read(repository, length - 1);
  return { ...latest, details: await detailsIn(repository, latest.detailsIn) };
}

export async function readHistory(repository: Repository): Promise<Checkpoint[]> {
  const length = await catchUp(repository);
  const history: Checkpoint[] = [];
  while (history.length < length) {
    const stored = await read(repository, history.length);
    const earlier = (history.at(-1) ?? NOTHING).details;
    history.push({ ...stored, details: stored.details ?? amended(earlier, stored.amendment) });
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
  { turn, step }: TurnAndStep,
  cause: Cause,
  gaps = latest?.gaps,
): Promise<Checkpoint> {
  const { store, session, portable, writer } = repository;
  if (cause.kind !== 'restore') assertNotSuperseded(repository, latest);
  const number = latest ? latest.number + 1 : 0;
  const stored = { number, turn, step, cause, writer, tree, gaps, ...storedDetails(latest, details) };
  if (portable) {
    const base = latest?.tree ?? EMPTY_TREE;
    const pack = tree === base ? undefined : await uploadPack(repository, base, tree);
    const { won } = await store.putOnce<Saved>(session, storeKey(number), { checkpoint: stored, pack });
    if (!won) throw new SupersededError();
  }
  await write(repository, stored);
  return { ...stored, details };
}

function storedDetails(
  latest: Checkpoint | undefined,
  details: Details,
): Pick<StoredCheckpoint, 'detailsIn' | 'amendments' | 'details' | 'amendment'> {
  if (!latest) return { detailsIn: 0, details };
  const { number, detailsIn: base, amendments = 0 } = latest;
  if (sameDetails(latest.details, details)) return { detailsIn: base, amendments: latest.amendments };
  const amendment: Amendment = { base, lists: {} };
  for (const name of DETAIL_LISTS) {
    const [before = [], after = []] = [latest.details[name], details[name]];
    const [add, drop] = [without(after, before), without(before, after)];
    if (add.length + drop.length > 0) amendment.lists[name] = { add, drop };
  }
  return amendments < MOST_AMENDMENTS && sameDetails(amended(latest.details, amendment), details)
    ? { detailsIn: number + 1, amendments: amendments + 1, amendment }
    : { detailsIn: number + 1, details };
}

async function detailsIn(repository: Repository, number: number): Promise<Details> {
  const amendments: Amendment[] = [];
  let stored = await read(repository, number);
  for (; stored.amendment; stored = await read(repository, stored.amendment.base)) amendments.unshift(stored.amendment);
  return amended(stored.details ?? NOTHING.details, ...amendments);
}

function amended(details: Details, ...amendments: (Amendment | undefined)[]): Details {
  let result = details;
  for (const name of DETAIL_LISTS) {
    const edits = amendments.flatMap((amendment) => amendment?.lists[name] ?? []);
    if (edits.length === 0) continue;
    const items = new Map<string, DetailItem>((details[name] ?? []).map((item) => [String(item), item]));
    for (const { add, drop } of edits) {
      for (const item of drop) items.delete(String(item));
      for (const item of add) items.set(String(item), item);
    }
    result = { ...result, [name]: [...items.keys()].sort().map((key) => items.get(key)) };
  }
  return result;
}

function without(items: DetailItem[], others: DetailItem[]): DetailItem[] {
  const known = new Set(others.map(String));
  return items.filter((item) => !known.has(String(item)));
}

/**
 * Lets a host that has lost its home, but neither the session nor its workspace, go on with the checkpoints in the store.
 * `moves` is the number of the move that gave it the session.
 */
export async function reclaim(repository: Repository, moves: number | undefined): Promise<void> {
  if (!repository.portable || moves === undefined) return;
  const latest = await readLatest(repository);
  if (!latest || latest.writer === repository.writer) return;
  assertNoLaterMove(await readHistory(repository), moves);
  await append(repository, latest, latest, latest, { kind: 'restore', move: moves });
}

export function assertNoLaterMove(history: Checkpoint[], move: number): void {
  if (history.some(({ cause }) => cause.kind === 'restore' && cause.move > move)) throw new SupersededError();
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
