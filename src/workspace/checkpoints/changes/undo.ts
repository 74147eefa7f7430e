/**
 * Taking back the session's edits.
 *
 * Invariant: a file is replaced or removed only if a checkpoint holds it as it is, so an undo can itself be undone, and
 * never if it may be the last copy of something that the undo cannot bring back. All that stays changed is named.
 *
 * There are three stages: an `undoing` checkpoint saves the workspace and the goal, the files are changed, and an
 * `undone` checkpoint saves the result under the request's key. After a death in between, the next undo finds `undoing`
 * last, works out the same plan from it, and does what is left. After the last write, the key gives the saved answer.
 * If a turn begins before the repeat, what the dead undo did counts as a person's doing.
 */

import { type Checkpoint, placeOf, type Snapshot, type UndoGoal } from '../checkpoint.js';
import type { Git } from '../git/git.js';
import { type BytePath, displayList, displayPath, parentsOf, statOf } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { filesOf, isFile, sameVersion, type Version, withoutFile } from '../git/versions.js';
import { append, assertNotSuperseded, readHistory } from '../journal.js';
import { paced } from '../pace.js';
import { type Gap, gapWarnings, readGaps, startOf } from '../recording/gaps.js';
import { othersPaths } from '../recording/ignore-rules.js';
import { appendStep } from '../recording/record.js';
import { type Source, takeSnapshot } from '../recording/snapshot.js';
import { addUnsearched, keepInventory } from '../recording/unrecorded.js';
import { CheckpointError, type SkippedFile, type Undone, type UndoRequest } from '../types.js';
import { isEmpty, sessionWork, type Work } from './attribution.js';
import { type Checkout, checkOut, setPermissions } from './checkout.js';

const ARCHIVE = /\.(tar|t?gz|bz2|xz|zst|zip|7z|dump)$/i;

type Skipped = Map<BytePath, SkippedFile['reason']>;

interface Plan extends Checkout {
  skipped: Skipped;
}

/** Undefined if there is nothing to take back. `lastStep` is how far the session has come. */
export async function undo(
  repository: Repository,
  source: Source,
  request: UndoRequest & { lastStep?: number },
): Promise<Undone | undefined> {
  const { git } = repository;
  const { workspace } = source.scope;
  const history = await readHistory(repository);
  for (const { cause } of history) if (cause.kind === 'undone' && cause.key === request.key) return cause.outcome;
  assertNotSuperseded(repository, history.at(-1));
  const gaps = await readGaps(repository.store, repository.session);
  await closeGaps(repository, source, history, gaps, request.lastStep);
  await addUnsearched(repository, workspace, history);
  const latest = history.at(-1);
  const goal = await goalOf(git, history, gaps, request);
  if (!latest || !goal) return undefined;

  const now = await takeSnapshot(repository, source, latest, { thorough: true });
  const isRepeat = latest.cause.kind === 'undoing' && latest.cause.goal.from === goal.from;
  const position = { turn: latest.turn, step: Math.max(latest.step, request.lastStep ?? 0) };
  const { dryRun = false, force = false } = request;
  const undoing = isRepeat
    ? latest
    : !dryRun && (await append(repository, latest, now, position, { kind: 'undoing', goal }));
  const saved = undoing || now;

  const work = await sessionWork(git, history, ({ number }) => number >= goal.from);
  // What release 0.2.0 stored may hold other sessions' workspaces, and tells of a loss only by its lists.
  const isOthers = await othersPaths(source);
  for (const path of work.files.keys()) if (isOthers(path)) work.files.delete(path);
  const { folders: noted, ignored = [], repositories = [] } = history[goal.from]?.details ?? {};
  for (const path of noted ? [] : [...ignored, ...repositories]) {
    if (statOf(workspace, path) || path.includes('.perdure')) continue;
    work.unrecorded.add(path);
    work.hasLoss = true;
  }

  const kept = await lastCopies(git, workspace, work);
  const { skipped, ...checkout } = await plan(git, work, kept, { saved, now }, force);
  const folders = restoreFolders(workspace, work, saved, skipped, request);
  const obstructed = dryRun ? new Set<BytePath>() : await checkOut(git, workspace, checkout);
  for (const path of obstructed) skipped.set(path, 'obstructed');
  for (const path of work.unrecorded) {
    if (![...parentsOf(path), path].some((one) => skipped.has(one))) skipped.set(path, 'unrecorded');
  }
  if (goal.from === 0 && isBlindStart(history)) skipped.set('.', 'unrecorded');

  const written = checkout.writes.map(({ path }) => path).filter((path) => !obstructed.has(path));
  const restored = [...written, ...folders];
  const removed = checkout.removals.filter((path) => !obstructed.has(path));
  const warnings = [
    ...(skipped.size > 0 ? gapWarnings(gaps.slice(history[goal.from - 1]?.gaps)) : []),
    ...explained('The session or somebody else may have changed these', work.unsure, skipped, 'changed'),
    ...explained('These may be the last copy of something that no checkpoint holds', kept, skipped, 'unrecorded'),
  ];
  const outcome: Undone = {
    target: goal.target,
    restored: restored.sort().map(displayPath),
    removed: removed.sort().map(displayPath),
    skipped: [...skipped].map(([path, reason]) => ({ path: displayPath(path), reason })),
    ...(warnings.length > 0 && { warnings }),
  };
  if (dryRun || !undoing) return outcome;
  const result = await takeSnapshot(repository, source, now, { thorough: true, including: written });
  const touched = [...restored, ...removed];
  await append(repository, undoing, result, undoing, { kind: 'undone', goal, key: request.key, touched, outcome });
  return outcome;
}

/** If the session's last checkpoints failed, what has changed since the last good one is added to `history` now. */
async function closeGaps(
  repository: Repository,
  source: Source,
  history: Checkpoint[],
  gaps: Gap[],
  lastStep = 0,
): Promise<void> {
  const latest = history.at(-1);
  const open = gaps.slice(latest?.gaps);
  const last = open.at(-1);
  if (!last) return;
  if (!latest)
    throw new CheckpointError(`${last.off ? 'checkpoints are off' : 'no checkpoint was taken'}, since ${last.reason}`);
  const found = await takeSnapshot(repository, source, latest, { thorough: true });
  const position = { turn: Math.max(last.turn, latest.turn), step: Math.max(last.step, latest.step, lastStep) };
  history.push(await appendStep(repository, source, latest, found, position, open));
  await keepInventory(repository, found.inventory);
}

/** Whether the session changed files before its first checkpoint. */
function isBlindStart(history: Checkpoint[]): boolean {
  return history[0]?.cause.kind === 'step';
}

async function goalOf(
  git: Git,
  history: Checkpoint[],
  gaps: Gap[],
  { to, force }: UndoRequest,
): Promise<UndoGoal | undefined> {
  if (to !== undefined) {
    const first = history.find((checkpoint) => placeOf(checkpoint) > to);
    if (!first) return undefined;
    const gap = gaps.slice(history[first.number - 1]?.gaps, first.gaps ?? 0).find((one) => startOf(one) <= to);
    if (gap) {
      const nearest = `Go back to step ${first.step}${first.number > 0 ? ` or step ${startOf(gap) - 1}` : ''}`;
      throw new CheckpointError(`there is no checkpoint after step ${to}, since ${gap.reason}. ${nearest}`);
    }
    return { from: first.number, target: { kind: 'steps', after: to } };
  }
  const last = history.findLast(({ cause }) => cause.kind !== 'restore')?.cause;
  if (last?.kind === 'undoing') return last.goal;
  // Whoever was told of conflicts and asks again with force wants that undo finished, and not taken back.
  if (force && last?.kind === 'undone' && last.outcome.skipped.some(({ reason }) => reason === 'changed')) {
    return last.goal;
  }
  for (const { cause, number, turn } of history.toReversed()) {
    if (cause.kind === 'undone' && cause.touched.length > 0) return { from: number, target: { kind: 'undo' } };
    if (history[number - 1]?.turn === turn) continue;
    const work = await sessionWork(git, history, (one) => one.turn === turn && one.cause.kind === 'step');
    if (!isEmpty(work) || (number === 0 && isBlindStart(history)))
      return { from: number, target: { kind: 'turn', turn } };
  }
  return undefined;
}

/**
 * The files that may hold what is otherwise gone. A command can rename, compress or split a file, so once something
 * unrecorded is lost, that is any file which a command made or made longer, unless the undo brings its content back.
 * Builds write over ignored files all the time, so that casts doubt only on archives, and on files of the old size.
 */
async function lastCopies(git: Git, workspace: string, work: Work): Promise<Set<BytePath>> {
  const { files, hasLoss, overwritten, movedIn, derived, unrecorded } = work;
  const kept = new Set<BytePath>();
  if (!hasLoss && !overwritten && movedIn.size === 0) return kept;
  const firstBlobs = [...new Set([...files.values()].flatMap(({ first }) => (isFile(first) ? first.blob : [])))];
  const input = firstBlobs.map((blob) => `${blob}\n`).join('');
  const sizes = (await git.run(['cat-file', '--batch-check=%(objectsize)'], { input })).split('\n');
  const comingBack = new Map(firstBlobs.map((blob, at) => [blob, Number(sizes[at])]));

  for await (const [path, { first, last }] of paced(files)) {
    if (!isFile(last)) continue;
    // A repository that was moved stays whole.
    const isInRepository = parentsOf(path).some((parent) => unrecorded.has(`${parent}/.git`));
    const size = statOf(workspace, path)?.size ?? 0;
    const hasGrown = size > (isFile(first) ? (comingBack.get(first.blob) ?? 0) : 0);
    const isBackup = overwritten !== undefined && (overwritten.has(size) || ARCHIVE.test(path));
    const isSuspect = movedIn.has(path) || (derived.has(path) && hasGrown && (hasLoss || isBackup));
    if ((isSuspect && !comingBack.has(last.blob)) || (hasLoss && isInRepository && first === 'absent')) kept.add(path);
  }
  return kept;
}

/** `saved` is the workspace as the undo first found it. It differs from `now` only in a repeat after a crash. */
async function plan(
  git: Git,
  work: Work,
  kept: Set<BytePath>,
  { saved, now }: Record<'saved' | 'now', Snapshot>,
  force: boolean,
): Promise<Plan> {
  const [savedVersion, presentVersion] = await Promise.all([versionsIn(git, saved), versionsIn(git, now)]);
  const { writes, removals, skipped }: Plan = { writes: [], removals: [], skipped: new Map() };
  for await (const [path, { first, stretches, beganUnrecorded }] of paced(work.files)) {
    const [found, present] = [savedVersion(path), presentVersion(path)];
    if (beganUnrecorded) skipped.set(path, 'unrecorded');
    if (sameVersion(found, first)) continue;
    const isSessionsAlone =
      !work.unsure.has(path) && stretches.length === 1 && stretches.every(({ after }) => sameVersion(after, found));
    const isSaved = sameVersion(present, found) || sameVersion(present, first);
    if (present === 'unrecorded' || first === 'unrecorded' || kept.has(path)) skipped.set(path, 'unrecorded');
    else if (!isSaved || !(isSessionsAlone || force)) skipped.set(path, 'changed');
    else if (isFile(first)) writes.push({ path, version: first, replace: isFile(present) });
    else removals.push(path);
  }
  const folders = new Map([...work.folders].map(([path, { first }]) => [path, first]));
  return { writes, removals, skipped, folders };
}

/** Takes back the session's changes to the permissions of folders that are still there, and returns those folders. */
function restoreFolders(
  workspace: string,
  work: Work,
  saved: Snapshot,
  skipped: Skipped,
  { force, dryRun }: UndoRequest,
): BytePath[] {
  const found = new Map(saved.details.folders);
  const restored: BytePath[] = [];
  for (const [path, { first, last }] of work.folders) {
    if (last === undefined || !found.has(path) || found.get(path) === first) continue;
    if (found.get(path) !== last && !force) skipped.set(`${path}/`, 'changed');
    else if (dryRun || setPermissions(workspace, path, first)) restored.push(`${path}/`);
    else skipped.set(`${path}/`, 'obstructed');
  }
  return restored;
}

function explained(why: string, paths: Set<BytePath>, skipped: Skipped, reason: SkippedFile['reason']): string[] {
  const named = [...paths].filter((path) => skipped.get(path) === reason);
  return named.length > 0 ? [`${why}, so they were left alone: ${displayList(named)}.`] : [];
}

async function versionsIn(git: Git, snapshot: Snapshot): Promise<(path: BytePath) => Version> {
  const files = await filesOf(git, snapshot);
  return (path) => files.get(path) ?? withoutFile(snapshot.details, path);
}
