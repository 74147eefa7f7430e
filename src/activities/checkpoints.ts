/** Checkpoints, as activities ask the workspace for them: around each change, and at the end of a turn. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Position, ReportOf, RequestOf } from '../contract/activities.js';
import type { TurnChanges } from '../contract/files.js';
import type { SessionSpec } from '../contract/transcript.js';
import type { Recorded, Workspace } from '../workspace/index.js';
import { type ActivityContext, invalidInput } from './attempt.js';
import { loadSpec } from './transcript.js';
import { workspaceOf } from './workspace.js';

/** A checkpoint after a call that takes longer than this runs on while the model answers. */
const PATIENCE_MS = 1000;

type Change = Parameters<Workspace['beginChange']>[0];

/** The change that an activity has under way. */
const underWay = new WeakMap<ActivityContext, { workspace: Workspace; change: Change; dictated: boolean }>();

/**
 * Call it before anything that may change the workspace, and `afterChange` later in the same activity. `dictated` says
 * that a file tool will write the model's own text.
 */
export async function beforeChange(
  at: Position,
  spec: SessionSpec,
  activity: ActivityContext,
  dictated = false,
): Promise<void> {
  const open = underWay.get(activity);
  if (open) {
    open.dictated = false;
    await open.workspace.beginChange({ ...open.change, isBegun: true });
    return;
  }
  const recording = await recordingFor(at, spec, activity);
  if (!recording) return;
  const [workspace, change] = [workspaceOf(activity, spec), { ...recording, key: at.key }];
  warn(await workspace.beginChange(change), change, activity);
  underWay.set(activity, { workspace, change, dictated });
}

/** Records what the activity has changed, if it began a change. With `goesOn`, Temporal work carries it on elsewhere. */
export async function afterChange(activity: ActivityContext, { goesOn = false } = {}): Promise<void> {
  const open = underWay.get(activity);
  if (!open) return;
  underWay.delete(activity);
  const { workspace, change, dictated } = open;
  // An interrupt, or a worker that stops, does not wait for a checkpoint.
  const record = goesOn ? 'elsewhere' : activity.signal.aborted || activity.draining.aborted ? 'later' : 'now';
  const taken = workspace
    .endChange({ ...change, record, dictated })
    .then((recorded) => warn(recorded, change, activity));
  // With shared workspaces the next step may run on another host.
  const mustFinish = activity.config.worker.sharedWorkspaces;
  if (mustFinish) return taken;
  const isLate = await Promise.race([taken, sleep(PATIENCE_MS, true, { ref: false })]);
  // The activity's feed closes without it. If the worker closes too, the change keeps its marker for the next one.
  if (isLate) taken.then(() => activity.feed.close()).catch(() => {});
}

/** Takes the turn's last checkpoint. */
export async function turnChanges(
  at: Position,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<TurnChanges | undefined> {
  // Between two steps, `at` counts the one that would come next.
  const recording = await recordingFor({ ...at, step: at.step - 1 }, spec, activity);
  if (!recording) return undefined;
  const { recorded, changes } = await workspaceOf(activity, spec).finishTurn(recording);
  warn(recorded, recording, activity);
  return changes;
}

export async function checkpointWarnings(
  turn: number,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<string[]> {
  return spec.checkpoints && !spec.parent ? workspaceOf(activity, spec).gapsOfTurn({ turn }) : [];
}

export async function listChanges(
  { at, withoutHost }: RequestOf<'listChanges'>,
  activity: ActivityContext,
): Promise<ReportOf<'listChanges'>> {
  return withoutHost ? {} : { changes: await turnChanges(at, await loadSpec(activity, at.profile), activity) };
}

/** For a client that does not have the session's checkpoints. */
export function serveFiles(
  { request }: RequestOf<'serveFiles'>,
  activity: ActivityContext,
): Promise<ReportOf<'serveFiles'>> {
  return workspaceOf(activity)
    .storeAnswer(request)
    .catch((error) => {
      throw error.name === 'CheckpointError' ? invalidInput(error.message) : error;
    });
}

/** Undefined where no checkpoints are taken. A subagent's changes belong to the step that its parent has reached. */
async function recordingFor(
  { turn, step }: Position,
  { parent, checkpoints, moves }: SessionSpec,
  { store }: ActivityContext,
): Promise<Omit<Change, 'key'> | undefined> {
  if (!checkpoints) return undefined;
  if (parent === undefined) return turn === undefined ? undefined : { checkpoints, moves, place: { turn, step } };
  const record = await store.getSession(parent);
  return record && { checkpoints, moves, place: { turn: record.turns, step: record.totals.steps } };
}

/** Of the checkpoints that fail in one turn, watchers hear once. */
function warn(recorded: Recorded[], { place }: Pick<Change, 'place'>, { feed }: ActivityContext): void {
  for (const { warnings, failed } of recorded)
    for (const message of warnings) feed.emit({ type: 'warning', message }, failed && `gap-${place.turn}`);
}
