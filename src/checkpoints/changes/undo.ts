/**
 * Taking back the session's edits.
 *
 * Invariant: a file is replaced or removed only if a checkpoint holds it as it is, so an undo can itself be undone.
 * There are three stages: an `undoing` checkpoint saves the workspace and the goal, the files are changed, and an
 * `undone` checkpoint saves the result under the request's key. After a death in between, the next undo finds `undoing`
 * last, works out the same plan from it, and does what is left. After the last write, the key gives the saved answer.
 * If a turn begins before the repeat, what the dead undo did counts as a person's doing.
 */

import { type Checkpoint, placeOf, type Snapshot, type UndoGoal } from '../checkpoint.js';
import type { Git } from '../git/git.js';
import { type BytePath, displayPath } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { filesOf, isFile, sameVersion, type Version, withoutFile } from '../git/versions.js';
import { append, assertNotSuperseded, readHistory } from '../journal.js';
import { paced } from '../recording/pace.js';
import { type Source, takeSnapshot } from '../recording/snapshot.js';
import type { SkippedFile, Undone, UndoRequest } from '../types.js';
import { type FileHistory, sessionEdits } from './attribution.js';
import { type Checkout, checkOut } from './checkout.js';

interface Plan extends Checkout {
  skipped: Map<BytePath, SkippedFile['reason']>;
}

/** Undefined if there is nothing to take back. */
export async function undo(repository: Repository, source: Source, request: UndoRequest): Promise<Undone | undefined> {
  const { git } = repository;
  const { workspace } = source.scope;
  const history = await readHistory(repository);
  for (const { cause } of history) if (cause.kind === 'undone' && cause.key === request.key) return cause.outcome;
  const latest = history.at(-1);
  assertNotSuperseded(repository, latest);
  const goal = await goalOf(git, history, request);
  if (!latest || !goal) return undefined;

  const now = await takeSnapshot(repository, source, latest, { thorough: true });
  const isRepeat = latest.cause.kind === 'undoing' && latest.cause.goal.from === goal.from;
  const saved = isRepeat ? latest : await append(repository, latest, now, latest, { kind: 'undoing', goal });

  const files = await sessionEdits(git, history, ({ number }) => number >= goal.from);
  const { writes, removals, skipped } = await plan(git, files, { saved, now }, request.force === true);
  const obstructed = await checkOut(git, workspace, { removals, writes });
  for (const path of obstructed) skipped.set(path, 'obstructed');

  const restored = writes.map(({ path }) => path).filter((path) => !obstructed.has(path));
  const removed = removals.filter((path) => !obstructed.has(path));
  const outcome: Undone = {
    target: goal.target,
    restored: restored.sort().map(displayPath),
    removed: removed.sort().map(displayPath),
    skipped: [...skipped].map(([path, reason]) => ({ path: displayPath(path), reason })),
  };
  const result = await takeSnapshot(repository, source, now, { thorough: true, including: restored });
  const touched = [...restored, ...removed];
  await append(repository, saved, result, saved, { kind: 'undone', goal, key: request.key, touched, outcome });
  return outcome;
}

async function goalOf(git: Git, history: Checkpoint[], { to, force }: UndoRequest): Promise<UndoGoal | undefined> {
  if (to !== undefined) {
    const from = history.find((checkpoint) => placeOf(checkpoint) > to)?.number;
    return from === undefined ? undefined : { from, target: { kind: 'steps', after: to } };
  }
  const last = history.findLast(({ cause }) => cause.kind !== 'restore')?.cause;
  if (last?.kind === 'undoing') return last.goal;
  // Whoever was told of conflicts and asks again with force wants that undo finished, and not taken back.
  if (force && last?.kind === 'undone' && last.outcome.skipped.some(({ reason }) => reason === 'changed')) {
    return last.goal;
  }
  for (const { cause, number, turn } of history.toReversed()) {
    if (cause.kind === 'undone' && cause.touched.length > 0) return { from: number, target: { kind: 'undo' } };
    if (cause.kind !== 'baseline') continue;
    const files = await sessionEdits(git, history, (one) => one.turn === turn && one.cause.kind === 'step');
    if (files.size > 0) return { from: number, target: { kind: 'turn', turn } };
  }
  return undefined;
}

/** `saved` is the workspace as the undo first found it. It differs from `now` only in a repeat after a crash. */
async function plan(
  git: Git,
  files: Map<BytePath, FileHistory>,
  { saved, now }: Record<'saved' | 'now', Snapshot>,
  force: boolean,
): Promise<Plan> {
  const [savedVersion, presentVersion] = await Promise.all([versionsIn(git, saved), versionsIn(git, now)]);
  const { writes, removals, skipped }: Plan = { writes: [], removals: [], skipped: new Map() };
  for await (const [path, { first, stretches, beganUnrecorded }] of paced(files)) {
    const [found, present] = [savedVersion(path), presentVersion(path)];
    if (beganUnrecorded) skipped.set(path, 'unrecorded');
    if (sameVersion(found, first)) continue;
    const isSessionsAlone = stretches.length === 1 && stretches.every(({ after }) => sameVersion(after, found));
    const isSaved = sameVersion(present, found) || sameVersion(present, first);
    if (present === 'unrecorded' || first === 'unrecorded') skipped.set(path, 'unrecorded');
    else if (!isSaved || !(isSessionsAlone || force)) skipped.set(path, 'changed');
    else if (isFile(first)) writes.push({ path, version: first, replace: isFile(present) });
    else removals.push(path);
  }
  return { writes, removals, skipped };
}

async function versionsIn(git: Git, snapshot: Snapshot): Promise<(path: BytePath) => Version> {
  const files = await filesOf(git, snapshot);
  return (path) => files.get(path) ?? withoutFile(snapshot.details, path);
}
