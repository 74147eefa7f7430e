/**
 * When checkpoints are taken: before a turn's first change, after each step that may have changed a file, and at the
 * turn's end. The one after a step runs on in the worker when the activity has reported, while the model is answering.
 *
 * Invariant: no step changes a file until the step before it is recorded. A process knows that only of steps that it
 * recorded itself. After a crash, or where another worker ran the last step, it records that step again, which adds
 * nothing if it was done. So a death between a call and its checkpoint loses nothing while the disk lives.
 */
import { activityInfo } from '@temporalio/activity';
import type { Checkpoints, Position as Place, Recorded, Scope } from '../../checkpoints/index.js';
import type { Installation } from '../../checkpoints/requests.js';
import type { Position } from '../../contract/activities.js';
import type { TurnChanges } from '../../contract/files.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { messageOf } from '../../policy/text.js';
import type { Store } from '../../store/store.js';
import type { ActivityContext } from './context.js';

const MOST_FILES_LISTED = 200;
/** To forget a session costs one more checkpoint, so this need only keep the map from growing for ever. */
const MOST_REMEMBERED = 10_000;

/** What this process knows of one workspace. */
interface Progress {
  /** The turn whose baseline is taken. */
  turn?: number;
  /** The last step after which the files are as recorded. */
  cleanAfter?: number;
  /** The checkpoint that is running on by itself. It never rejects. */
  pending?: Promise<Recorded>;
}

interface Recorder {
  checkpoints: Checkpoints;
  scope: Scope;
  place: Place;
  progress: Progress;
}

/** By worker, and then by session. */
const known = new WeakMap<Store, Map<string, Progress>>();

/** Call it before anything that may change the workspace. `opensStep` says that nothing in this step has yet. */
export async function beforeChange(
  at: Position,
  spec: SessionSpec,
  activity: ActivityContext,
  opensStep = false,
): Promise<void> {
  const recorder = await recorderFor(at, spec, activity);
  if (!recorder) return;
  const { checkpoints, scope, place, progress } = recorder;
  await settle(progress, activity);
  if (progress.turn !== place.turn) warn(await checkpoints.begin(scope, place), activity);
  progress.turn = place.turn;
  if (opensStep && progress.cleanAfter !== place.step - 1)
    warn(await checkpoints.record(scope, { ...place, step: place.step - 1 }), activity);
}

/** Call it when a step's calls are over, or one of them parks. */
export async function afterStep(
  at: Position,
  spec: SessionSpec,
  activity: ActivityContext,
  mayHaveChanged: boolean,
): Promise<void> {
  const recorder = await recorderFor(at, spec, activity);
  if (!recorder) return;
  const { checkpoints, scope, place, progress } = recorder;
  if (!mayHaveChanged) {
    if (progress.cleanAfter === place.step - 1) progress.cleanAfter = place.step;
    return;
  }
  await settle(progress, activity);
  progress.cleanAfter = place.step;
  progress.pending = checkpoints.record(scope, place).catch((error) => {
    progress.cleanAfter = undefined;
    return { warnings: [`A checkpoint is put off until the next change: ${messageOf(error)}`] };
  });
  // The next step may run on another host, which the repository's lock cannot keep out.
  if (activity.config.worker.sharedWorkspaces) await settle(progress, activity);
}

/** Takes the turn's last checkpoint, which also covers an interrupted step, hooks and commands in the background. */
export async function turnChanges(
  at: Position,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<TurnChanges | undefined> {
  const recorder = await recorderFor(at, spec, activity);
  if (!recorder) return undefined;
  const { checkpoints, scope, place, progress } = recorder;
  await settle(progress, activity);
  // Between two steps, `at` counts the one that would come next.
  warn(await checkpoints.finish(scope, spec.parent ? place : { ...place, step: place.step - 1 }), activity);
  if (spec.parent) return undefined;
  known.get(activity.store)?.delete(scope.session);

  const changes = await checkpoints.changes(scope.session, { turn: place.turn }).catch((error) => {
    if (error.name === 'StoreError' && !error.permanent) throw error;
    warn({ warnings: [`The turn's changes could not be listed: ${messageOf(error)}`] }, activity);
  });
  if (!changes?.files.length) return undefined;
  const { files, added, removed } = changes;
  return { files: files.slice(0, MOST_FILES_LISTED), count: files.length, added, removed };
}

export function installationOf({ home, config, store, env }: ActivityContext): Installation {
  return { home, config, store, env, namespace: activityInfo().namespace };
}

async function recorderFor(at: Position, spec: SessionSpec, activity: ActivityContext): Promise<Recorder | undefined> {
  const place = spec.checkpoints && activity.config.checkpoints.enabled && (await placeOf(at, spec, activity));
  if (!place) return undefined;
  const { checkpointsOf, scopeOf } = await import('../../checkpoints/requests.js');
  const scope = scopeOf(activity.session, spec);

  const sessions = known.get(activity.store) ?? new Map<string, Progress>();
  if (sessions.size >= MOST_REMEMBERED) sessions.clear();
  const progress = sessions.get(scope.session) ?? {};
  known.set(activity.store, sessions.set(scope.session, progress));
  return { checkpoints: checkpointsOf(installationOf(activity)), scope, place, progress };
}

/** A subagent's changes belong to the step that its parent has reached. */
async function placeOf(
  { turn, step }: Position,
  { parent }: SessionSpec,
  { store }: ActivityContext,
): Promise<Place | undefined> {
  if (parent === undefined) return turn === undefined ? undefined : { turn, step };
  const record = await store.getSession(parent);
  return record && { turn: record.turns, step: record.totals.steps };
}

async function settle(progress: Progress, activity: ActivityContext): Promise<void> {
  const { pending } = progress;
  if (!pending) return;
  const recorded = await pending;
  if (progress.pending !== pending) return;
  progress.pending = undefined;
  warn(recorded, activity);
}

function warn({ warnings }: Recorded, { feed }: ActivityContext): void {
  for (const message of warnings) feed.emit({ type: 'warning', message });
}
