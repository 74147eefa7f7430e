/**
 * Keeping the stored bytes in proportion to what changed.
 *
 * - Sessions in one folder mostly find the same files, so their first checkpoints go into a pool, which git reads as an
 *   alternate. The pool is Perdure's own copy, and goes with the last session that uses it.
 * - Git stores each version of a file whole, so later checkpoints are rolled into packs, where versions become deltas.
 * - The store carries only the difference between two trees, as a thin pack.
 *
 * Invariant: an object is removed from one place only after it is whole in another, or if no checkpoint names it.
 */
import { createReadStream, linkSync, mkdirSync, rmSync, statfsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, namesIn } from '../../../system/atomic-file.js';
import { paced } from '../pace.js';
import { CheckpointError, NoRoomError } from '../types.js';
import { type Git, NO_FILE, rawDifferences } from './git.js';
import { objectsOf, poolOf, type Repository } from './repository.js';

const MB = 1024 * 1024;
/** Objects are rolled up once they take this much room, counted in whole blocks. */
const ROLL_AT_BYTES = MB / 2;
const BLOCK_BYTES = 4096;
/** To rewrite a larger pack would hold up a step. */
const LARGEST_ROLLED_BYTES = 64 * MB;
const ROLLED = 'pack/rolled';
/** A checkpoint leaves this much free, or half of what is free if that is less. The store and Temporal need room too. */
const SPARE_BYTES = 256 * MB;
/** Fewer objects than this are kept loose, as git keeps them after a fetch: many small packs slow every command. */
export const FEWEST_IN_A_PACK = 100;
const LONGEST_HINT = 1000;

export function requireRoom({ folder }: Repository, bytes: number): void {
  const { bavail, bsize, blocks } = statfsSync(folder);
  const free = bavail * bsize;
  // Some network and FUSE file systems give no figures.
  if (blocks > 0 && bytes > free - Math.min(SPARE_BYTES, free / 2)) throw new NoRoomError(folder);
}

/** If `work` fails, the objects that it wrote are removed, whole or half. */
export async function keepingNothingOnFailure<T>({ folder }: Repository, work: () => Promise<T>): Promise<T> {
  const before = new Set(await objectFiles(folder));
  try {
    return await work();
  } catch (error) {
    await removeFiles(
      folder,
      (await objectFiles(folder)).filter((name) => !before.has(name)),
    );
    throw error;
  }
}

export async function moveToPool({ folder }: Repository): Promise<void> {
  const pool = await poolOf(folder);
  if (!pool) return;
  // Git takes a pack to be there once its index is, so the index comes last.
  const names = (await objectFiles(folder))
    .filter((name) => !name.includes('tmp_'))
    .sort()
    .reverse();
  for await (const name of paced(names)) {
    const target = join(objectsOf(pool), name);
    mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
    try {
      linkSync(join(objectsOf(folder), name), target);
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
    }
  }
  await removeFiles(folder, names);
}

/** Packs the newer objects, if there are enough, with those earlier packs that are not much larger. */
export async function rollUp(repository: Repository, base: string, tree: string): Promise<void> {
  const { folder, git } = repository;
  const files = (await objectFiles(folder))
    .filter((name) => /^(..\/[0-9a-f]+|pack\/.*\.pack)$/.test(name))
    .map((name) => ({ name, bytes: Math.max(BLOCK_BYTES, statSync(join(objectsOf(folder), name)).size) }))
    .filter(({ bytes }) => bytes <= LARGEST_ROLLED_BYTES);
  const newBytes = files.reduce((sum, { name, bytes }) => sum + (name.startsWith(ROLLED) ? 0 : bytes), 0);
  if (newBytes < ROLL_AT_BYTES) return;
  const chosen = files.filter(({ bytes }) => bytes <= 4 * newBytes);
  requireRoom(
    repository,
    chosen.reduce((sum, { bytes }) => sum + bytes, 0),
  );

  const objects = new Map<string, string>();
  const spent = chosen.map(({ name }) => name);
  for (const { name } of chosen) {
    if (!name.startsWith('pack/')) objects.set(name.replace('/', ''), '');
    else {
      const index = name.replace(/pack$/, 'idx');
      // A pack without an index is what a death left of an earlier roll.
      if (!statSync(join(objectsOf(folder), index), { throwIfNoEntry: false })) continue;
      spent.push(index, name.replace(/pack$/, 'rev'));
      const listing = await git.run(['show-index'], { input: createReadStream(join(objectsOf(folder), index)) });
      for (const [id] of listing.matchAll(/[0-9a-f]{40}/g)) objects.set(id, '');
    }
  }
  for (const { oldId, newId, path } of rawDifferences(await git.fields(['diff-tree', '-r', '-z', base, tree]))) {
    for (const id of [oldId, newId]) if (objects.has(id)) objects.set(id, hintFor(path));
  }
  const input = [...objects].map(([id, hint]) => `${id} ${hint}\n`).join('');
  const command = ['pack-objects', '--quiet', '--delta-base-offset', '--depth=1000', join(objectsOf(folder), ROLLED)];
  const pack = await keepingNothingOnFailure(repository, () => git.run(command, { input }));
  await removeFiles(
    folder,
    spent.filter((name) => !name.startsWith(`${ROLLED}-${pack}`)),
  );
}

/** The repository's own loose objects and packs, and git's drafts of them. */
async function objectFiles(folder: string): Promise<string[]> {
  const files: string[] = [];
  for (const name of await namesIn(objectsOf(folder))) {
    if (name.startsWith('tmp_')) files.push(name);
    else if (name !== 'info')
      files.push(...(await namesIn(join(objectsOf(folder), name))).map((one) => `${name}/${one}`));
  }
  return files;
}

/** In the order of their names, so that a pack's index goes before the pack. */
async function removeFiles(folder: string, names: string[]): Promise<void> {
  for await (const name of paced(names.toSorted()))
    rmSync(join(objectsOf(folder), name), { recursive: true, force: true });
}

export interface Pack {
  ref: string;
  objects: number;
}

export async function uploadPack({ git, store, session }: Repository, base: string, tree: string): Promise<Pack> {
  const objects = await newObjects(git, base, tree);
  // The line with a dash names what the receiver has already, so a changed file can go as a delta against it.
  const input = `${[`-${base}`, ...objects].join('\n')}\n`;
  const pack = git.stream(['pack-objects', '--stdout', '--quiet', '--delta-base-offset'], { input });
  return { ref: (await store.putBlob(session, pack)).ref, objects: objects.length };
}

/** Each as its id and its path, by which git finds the old version. `rev-list` would read the whole of both trees. */
async function newObjects(git: Git, base: string, tree: string): Promise<string[]> {
  const fields = await git.fields(['diff-tree', '-r', '-t', '-z', base, tree]);
  const objects = new Map([[tree, `${tree} `]]);
  const known: string[] = [];
  for await (const { oldId, newId, newMode, path } of paced(rawDifferences(fields))) {
    known.push(oldId);
    if (newMode !== NO_FILE) objects.set(newId, `${newId} ${hintFor(path)}`);
  }
  // What was only moved need not be sent again.
  for (const id of known) objects.delete(id);
  return [...objects.values()];
}

/** `pack-objects` takes a path only as a hint, with no line end in it and not too long. */
function hintFor(path: string): string {
  return path.replaceAll('\n', ' ').slice(0, LONGEST_HINT);
}

/** The repository must have the pack's base. Doing it twice is harmless. */
export async function downloadPack({ git, store, session }: Repository, { ref, objects }: Pack): Promise<void> {
  const input = await store.getBlob(session, ref);
  if (!input) throw new CheckpointError(`the store has lost part of a checkpoint (${ref})`);
  const command = objects < FEWEST_IN_A_PACK ? ['unpack-objects', '-q'] : ['index-pack', '--stdin', '--fix-thin'];
  await git.run(command, { input });
}
