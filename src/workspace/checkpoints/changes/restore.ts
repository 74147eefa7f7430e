/**
 * Making a workspace from checkpoints: for a fork, and for a session whose host is gone.
 *
 * A restore first wins the next checkpoint, which fences off the old host and fixes the tree, and then makes the folder
 * match that tree whatever it holds. So a restore that died at any point is simply repeated. The caller must not let
 * the session go on until one has returned.
 */
import { mkdir } from 'node:fs/promises';
import { type Checkpoint, type Details, NOTHING, placeOf } from '../checkpoint.js';
import { type BytePath, displayList, displayPath, statOf } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { editsBetween, filesOf, isFile } from '../git/versions.js';
import { append, assertNoLaterMove, readHistory } from '../journal.js';
import { paced } from '../pace.js';
import { type Source, takeSnapshot } from '../recording/snapshot.js';
import { keepInventory } from '../recording/unrecorded.js';
import { CheckpointError, type LeftOut, type Restored, SupersededError } from '../types.js';
import { type Checkout, checkOut } from './checkout.js';

/** The position of a fence that is put up before the session has any checkpoint. */
const BEFORE_ANY_TURN = { turn: -1, step: -1 };

/** Undefined if there is no checkpoint. Before the first one's step, the files were as that one found them. */
export async function copyTo(repository: Repository, step: number, folder: string): Promise<LeftOut | undefined> {
  const history = (await readHistory(repository)).filter(({ cause }) => cause.kind !== 'restore');
  const checkpoint = history.findLast((one) => placeOf(one) <= step) ?? history[0];
  if (!checkpoint) return undefined;
  await mkdir(folder, { recursive: true });
  const files = await filesOf(repository.git, checkpoint);
  const writes = [...files].map(([path, version]) => ({ path, version, replace: true }));
  await checkOutAll(repository, folder, { removals: [], writes, folders: new Map(checkpoint.details.folders) });
  return missingIn(folder, checkpoint.details);
}

export async function restore(repository: Repository, source: Source, move: number): Promise<Restored | undefined> {
  const { workspace } = source.scope;
  await mkdir(workspace, { recursive: true });
  const history = await takeOver(repository, move);
  const saved = history.findLast(({ cause }) => cause.kind !== 'restore');
  if (!saved) return undefined;

  // The folder is not empty if the session has been on this host before, or an earlier restore died.
  const found = await takeSnapshot(repository, source, saved, { thorough: false });
  const [edits = []] = await editsBetween(repository.git, [[saved, found]]);
  const { removals, writes }: Checkout = { removals: [], writes: [] };
  for await (const [path, { before, after }] of paced(edits)) {
    if (isFile(before)) writes.push({ path, version: before, replace: true });
    else if (before === 'absent' && isFile(after)) removals.push(path);
  }
  await checkOutAll(repository, workspace, { removals, writes, folders: new Map(saved.details.folders) });
  await keepInventory(repository, found.inventory);

  // A baseline is taken before its step.
  const savedStep = saved.cause.kind === 'baseline' ? saved.step - 1 : saved.step;
  return { savedStep, ...missingIn(workspace, saved.details) };
}

/** Returns the history that came before. */
async function takeOver(repository: Repository, move: number): Promise<Checkpoint[]> {
  for (;;) {
    const history = await readHistory(repository);
    assertNoLaterMove(history, move);
    const latest = history.at(-1);
    const { tree, details } = latest ?? NOTHING;
    // Oversized files do not come along, and the next step must not seem to have deleted them.
    const snapshot = { tree, details: { ...details, oversized: [] } };
    try {
      await append(repository, latest, snapshot, latest ?? BEFORE_ANY_TURN, { kind: 'restore', move });
      return history;
    } catch (error) {
      // The old host got one more checkpoint in, which is worth having.
      if (!(error instanceof SupersededError)) throw error;
    }
  }
}

async function checkOutAll({ git }: Repository, folder: string, checkout: Checkout): Promise<void> {
  const obstructed = [...(await checkOut(git, folder, checkout))];
  if (obstructed.length > 0)
    throw new CheckpointError(`in ${folder}, something is in the way of ${displayList(obstructed)}`);
}

function missingIn(folder: string, { ignored, oversized, repositories }: Details): LeftOut {
  const missing = (paths: BytePath[]): string[] => paths.filter((path) => !statOf(folder, path)).map(displayPath);
  return { ignored: missing([...repositories, ...ignored]), oversized: missing(oversized) };
}
