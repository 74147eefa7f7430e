/** Carrying the difference between two trees through the store, as a thin pack. */

import { paced } from '../recording/pace.js';
import { CheckpointError } from '../types.js';
import { type Git, NO_FILE, rawDifferences } from './git.js';
import type { Repository } from './repository.js';

/** Fewer objects than this are kept loose, as git keeps them after a fetch: many small packs slow every command. */
export const FEWEST_IN_A_PACK = 100;
const LONGEST_HINT = 1000;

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
export function hintFor(path: string): string {
  return path.replaceAll('\n', ' ').slice(0, LONGEST_HINT);
}

/** The repository must have the pack's base. Doing it twice is harmless. */
export async function downloadPack({ git, store, session }: Repository, { ref, objects }: Pack): Promise<void> {
  const input = await store.getBlob(session, ref);
  if (!input) throw new CheckpointError(`the store has lost part of a checkpoint (${ref})`);
  const command = objects < FEWEST_IN_A_PACK ? ['unpack-objects', '-q'] : ['index-pack', '--stdin', '--fix-thin'];
  await git.run(command, { input });
}
