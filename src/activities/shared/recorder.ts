/**
 * When checkpoints are taken: before and after each call or hook that may change a file. What differs after it is the
 * session's doing. What differs before it is a person's, unless other work of the session's ran in the meantime.
 *
 * Invariant: from before a call begins until a checkpoint holds all that it did, it has a marker on the workspace's disk.
 * So whoever takes the next checkpoint knows of it, be that a subagent, the turn's end, or a worker after a crash.
 */
import { mkdirSync, rmSync, statSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo } from '@temporalio/activity';
import type { Activity, Checkpoints, Position as Place, Recorded, Scope } from '../../checkpoints/index.js';
import { gapWarnings, readGaps } from '../../checkpoints/recording/gaps.js';
import type { Installation } from '../../checkpoints/requests.js';
import type { Position } from '../../contract/activities.js';
import type { TurnChanges } from '../../contract/files.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { namesIn, readSmallFile, replaceFile } from '../../host/atomic-file.js';
import { fileNameFor } from '../../host/file-name.js';
import { isRunning, type ProcessStamp, stampOf } from '../../host/processes.js';
import { messageOf } from '../../policy/text.js';
import { commandFolder, sessionFolder } from '../../tools/bash/folders.js';
import { has, isBackground, isOver, readJournal } from '../../tools/bash/journal.js';
import type { ActivityContext } from './context.js';

const MOST_FILES_LISTED = 200;
/** A checkpoint after a call that takes longer than this runs on while the model answers. */
const PATIENCE_MS = 1000;

/** A call or a hook whose changes are not all in a checkpoint yet. */
interface Marker {
  /** The session or subagent, and the key of its request. A command that it starts has the same. */
  session: string;
  key: string;
  place: Place;
  /** The last time at which it was known to run. */
  seenAt: number;
  /** The worker that runs it, or `elsewhere` for Temporal work that the call waits for. Unset once it has returned. */
  runner?: ProcessStamp | 'elsewhere';
}

interface Work extends Marker {
  file: string;
  /** Infinity while it runs. */
  endedAt: number;
  inBackground: boolean;
}

interface Recorder {
  checkpoints: Checkpoints;
  scope: Scope;
  place: Place;
  activity: ActivityContext;
}

/** The change that an activity has under way. */
const underWay = new WeakMap<ActivityContext, { recorder: Recorder; marker: Marker; dictated: boolean }>();
/** By session. A subagent must not begin a change between another's look at the markers and its checkpoint. */
const queues = new Map<string, Promise<unknown>>();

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
    return mark(open.recorder, { ...open.marker, seenAt: Date.now() });
  }
  const recorder = await recorderFor(at, spec, activity);
  if (!recorder) return;
  await oneAtATime(recorder, async () => {
    const unfinished = (await workOf(recorder)).findLast(({ inBackground }) => !inBackground);
    if (unfinished) await checkpoint({ ...recorder, place: unfinished.place }, 'record');
    await checkpoint(recorder, 'begin');
    const { session } = activity;
    const marker = { session, key: at.key, place: recorder.place, seenAt: Date.now(), runner: stampOf(process.pid) };
    await mark(recorder, marker);
    underWay.set(activity, { recorder, marker, dictated });
  });
}

/** Records what the activity has changed, if it began a change. With `goesOn`, Temporal work carries it on elsewhere. */
export async function afterChange(activity: ActivityContext, { goesOn = false } = {}): Promise<void> {
  const open = underWay.get(activity);
  if (!open) return;
  underWay.delete(activity);
  const { recorder, marker, dictated } = open;
  // Files have times with fractions of a millisecond.
  const endedAt = Date.now() + 1;
  await mark(recorder, { ...marker, seenAt: endedAt, runner: goesOn ? 'elsewhere' : undefined });
  // An interrupt, or a worker that stops, does not wait for this. The marker leaves it to the next checkpoint.
  if (goesOn || activity.signal.aborted || activity.draining.aborted) return;
  // With shared workspaces, files are stamped by another machine's clock, and the next step may run on another host.
  const isShared = activity.config.worker.sharedWorkspaces;
  const own: Activity = { until: isShared ? 'now' : endedAt, dictated };
  const taken = oneAtATime(recorder, () => checkpoint(recorder, 'record', own)).catch((error) =>
    warn({ warnings: [`A checkpoint is put off until the next change: ${messageOf(error)}`] }, recorder),
  );
  await (isShared ? taken : Promise.race([taken, sleep(PATIENCE_MS, undefined, { ref: false })]));
}

/** Takes the turn's last checkpoint, which covers an interrupted call and commands in the background. */
export async function turnChanges(
  at: Position,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<TurnChanges | undefined> {
  const recorder = await recorderFor(at, spec, activity);
  if (!recorder) return undefined;
  const { checkpoints, scope, place } = recorder;
  await oneAtATime(recorder, async () => {
    // The turn no longer waits for any of its calls.
    for (const { session, key, place, runner } of await workOf(recorder))
      if (runner === 'elsewhere' && session === activity.session)
        await mark(recorder, { session, key, place, seenAt: Date.now() });
    // Between two steps, `at` counts the one that would come next.
    await checkpoint({ ...recorder, place: spec.parent ? place : { ...place, step: place.step - 1 } }, 'finish');
  });
  if (spec.parent) return undefined;

  const changes = await checkpoints.changes(scope.session, { turn: place.turn }).catch((error) => {
    if (error.name === 'StoreError' && !error.permanent) throw error;
    warn({ warnings: [`The turn's changes could not be listed: ${messageOf(error)}`] }, recorder);
  });
  if (!changes?.files.length) return undefined;
  const { files, added, removed } = changes;
  return { files: files.slice(0, MOST_FILES_LISTED), count: files.length, added, removed };
}

/** For the turn's result: its checkpoints that failed. They are in the store, so any host can tell. */
export async function checkpointWarnings(
  turn: number,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<string[]> {
  if (!spec.checkpoints || spec.parent) return [];
  return gapWarnings((await readGaps(activity.store, activity.session)).filter((gap) => gap.turn === turn));
}

export function installationOf({ home, config, store, env }: ActivityContext): Installation {
  return { home, config, store, env, namespace: activityInfo().namespace };
}

/** Takes a checkpoint, and drops the markers of the work that was over by then. `own` is a change that has just ended. */
async function checkpoint(recorder: Recorder, method: 'begin' | 'record' | 'finish', own?: Activity): Promise<void> {
  const work = await workOf(recorder);
  const until = Math.max(own?.until === 'now' ? Infinity : (own?.until ?? 0), ...work.map(({ endedAt }) => endedAt));
  const activity: Activity = { until: until === Infinity ? 'now' : until, dictated: own?.dictated && work.length <= 1 };
  const recorded = await recorder.checkpoints[method](recorder.scope, recorder.place, activity);
  warn(recorded, recorder);
  // After a failure, the last of them to end is enough to say until when the session was at work.
  for (const { file, endedAt } of work) {
    if (endedAt < (recorded.failed ? until : Infinity)) rmSync(file, { force: true });
  }
}

/** In the order of the steps. */
async function workOf(recorder: Recorder): Promise<Work[]> {
  const work: Work[] = [];
  for (const name of await namesIn(markersFolder(recorder))) {
    const file = join(markersFolder(recorder), name);
    const text = await readSmallFile(file);
    if (!name.endsWith('.json') || !text?.endsWith('}')) continue;
    const marker: Marker = JSON.parse(text);
    const { runner, seenAt, session, key } = marker;
    const command = commandFolder(recorder.activity, session, key);
    const journal = await readJournal(command);
    const runs = runner === 'elsewhere' || (runner && isRunning(runner)) || (journal && !isOver(journal));
    // A command outlives its worker, and its journal is last written as it ends.
    const commandEnd = journal && has(journal, 'ended') ? statSync(join(command, 'journal')).mtimeMs : 0;
    const endedAt = runs ? Infinity : Math.max(seenAt, commandEnd);
    work.push({ ...marker, file, endedAt, inBackground: journal !== undefined && isBackground(journal) });
  }
  return work.sort((a, b) => a.place.step - b.place.step);
}

async function mark(recorder: Recorder, marker: Marker): Promise<void> {
  const file = join(markersFolder(recorder), `${fileNameFor(`${marker.session}-${marker.key}`)}.json`);
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    await replaceFile(file, JSON.stringify(marker), { sync: false });
  } catch {
    // On a disk that takes no marker the checkpoint fails too, and says so. An old one must not claim that work goes on.
    await rm(file, { force: true }).catch(() => {});
  }
}

/** Beside the session's commands, so that workers which share workspaces share these, and `delete` removes them. */
function markersFolder({ activity, scope }: Recorder): string {
  return join(sessionFolder(activity, scope.session), '.unrecorded');
}

async function oneAtATime({ scope }: Recorder, work: () => Promise<void>): Promise<void> {
  const mine = (queues.get(scope.session) ?? Promise.resolve()).then(work, work);
  queues.set(scope.session, mine);
  try {
    await mine;
  } finally {
    if (queues.get(scope.session) === mine) queues.delete(scope.session);
  }
}

async function recorderFor(at: Position, spec: SessionSpec, activity: ActivityContext): Promise<Recorder | undefined> {
  const place = spec.checkpoints && activity.config.checkpoints.enabled && (await placeOf(at, spec, activity));
  if (!place) return undefined;
  const { checkpointsOf, scopeOf } = await import('../../checkpoints/requests.js');
  return {
    checkpoints: checkpointsOf(installationOf(activity)),
    scope: scopeOf(activity.session, spec),
    place,
    activity,
  };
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

/** Of the checkpoints that fail in one turn, watchers hear once. */
function warn({ warnings, failed }: Recorded, { activity, place }: Recorder): void {
  for (const message of warnings) activity.feed.emit({ type: 'warning', message }, failed && `gap-${place.turn}`);
}
