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
import type { TurnChanges } from '../../contract/files.js';
import { messageOf } from '../../policy/text.js';
import { namesIn, readSmallFile, replaceFile } from '../../system/atomic-file.js';
import { fileNameFor } from '../../system/paths.js';
import { isRunning, type ProcessStamp, stampOf } from '../../system/processes.js';
import { commandFolder, has, isBackground, isOver, readJournal, sessionFolder } from '../commands/journal.js';
import type { Site } from '../site.js';
import type { Activity, Recorded, TurnAndStep } from './index.js';
import { checkpointsOf, type Keeping, scopeOf } from './requests.js';

const MOST_FILES_LISTED = 200;

/** A call or a hook whose changes are not all in a checkpoint yet. */
interface Marker {
  /** The session or subagent, and the key of its request. A command that it starts has the same. */
  session: string;
  key: string;
  place: TurnAndStep;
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

interface Recording extends Keeping {
  place: TurnAndStep;
}

/** `key` is that of the call or the hook. */
type Change = Recording & { key: string };

/** By session. A subagent must not begin a change between another's look at the markers and its checkpoint. */
const queues = new Map<string, Promise<unknown>>();

/** Comes before anything that may change the workspace. With `isBegun` it only notes that the change goes on. */
export async function beginChange(
  site: Site,
  { key, isBegun, ...recording }: Change & { isBegun?: boolean },
): Promise<Recorded[]> {
  const markAsRunning = (): Promise<void> => mark(site, { key, place: recording.place, runner: stampOf(process.pid) });
  if (isBegun) return markAsRunning().then(() => []);
  return oneAtATime(site, async () => {
    const unfinished = (await workOf(site)).findLast(({ inBackground }) => !inBackground);
    const earlier = unfinished ? [await checkpoint(site, { ...recording, place: unfinished.place }, 'record')] : [];
    const baseline = await checkpoint(site, recording, 'begin');
    await markAsRunning();
    return [...earlier, baseline];
  });
}

/**
 * Records the change `now`, or leaves its marker for a `later` checkpoint, or notes that Temporal work carries it on
 * `elsewhere`. `dictated` says that a file tool wrote the model's own text, and nothing else ran.
 */
export async function endChange(
  site: Site,
  { key, record, dictated, ...recording }: Change & { record: 'now' | 'later' | 'elsewhere'; dictated: boolean },
): Promise<Recorded[]> {
  // Files have times with fractions of a millisecond.
  const seenAt = Date.now() + 1;
  await mark(site, { key, seenAt, place: recording.place, runner: record === 'elsewhere' ? record : undefined });
  if (record !== 'now') return [];
  // With shared workspaces, files are stamped by another machine's clock.
  const until = site.config.worker.sharedWorkspaces ? 'now' : seenAt;
  const recorded = await oneAtATime(site, () => checkpoint(site, recording, 'record', { until, dictated })).catch(
    (error) => ({ warnings: [`A checkpoint is put off until the next change: ${messageOf(error)}`] }),
  );
  return [recorded];
}

/** Takes the turn's last checkpoint, which covers an interrupted call and commands in the background. */
export async function finishTurn(
  site: Site,
  recording: Recording,
): Promise<{ recorded: Recorded[]; changes?: TurnChanges }> {
  const last = await oneAtATime(site, async () => {
    // The turn no longer waits for any of its calls.
    for (const { session, key, place, runner } of await workOf(site))
      if (runner === 'elsewhere' && session === site.session) await mark(site, { key, place });
    return checkpoint(site, recording, 'finish');
  });
  const recorded = [last];
  if (site.parent) return { recorded };

  const changes = await checkpointsOf(site)
    .changes(site.session, { turn: recording.place.turn })
    .catch((error) => {
      if (error.name === 'StoreError' && !error.permanent) throw error;
      recorded.push({ warnings: [`The turn's changes could not be listed: ${messageOf(error)}`] });
    });
  if (!changes?.files.length) return { recorded };
  const { files, added, removed } = changes;
  return { recorded, changes: { files: files.slice(0, MOST_FILES_LISTED), count: files.length, added, removed } };
}

/** Takes a checkpoint, and drops the markers of the work that was over by then. `own` is a change that has just ended. */
async function checkpoint(
  site: Site,
  recording: Recording,
  method: 'begin' | 'record' | 'finish',
  own?: Activity,
): Promise<Recorded> {
  const work = await workOf(site);
  const until = Math.max(own?.until === 'now' ? Infinity : (own?.until ?? 0), ...work.map(({ endedAt }) => endedAt));
  const activity: Activity = { until: until === Infinity ? 'now' : until, dictated: own?.dictated && work.length <= 1 };
  const recorded = await checkpointsOf(site)[method](scopeOf(site, recording), recording.place, activity);
  // After a failure, the last of them to end is enough to say until when the session was at work.
  for (const { file, endedAt } of work) {
    if (endedAt < (recorded.failed ? until : Infinity)) rmSync(file, { force: true });
  }
  return recorded;
}

/** In the order of the steps. */
async function workOf(site: Site): Promise<Work[]> {
  const work: Work[] = [];
  for (const name of await namesIn(markersFolder(site))) {
    const file = join(markersFolder(site), name);
    const text = await readSmallFile(file);
    if (!name.endsWith('.json') || !text?.endsWith('}')) continue;
    const marker: Marker = JSON.parse(text);
    const { runner, seenAt, session, key } = marker;
    const command = commandFolder(site, session, key);
    const journal = await readJournal(command);
    const runs = runner === 'elsewhere' || (runner && isRunning(runner)) || (journal && !isOver(journal));
    // A command outlives its worker, and its journal is last written as it ends.
    const commandEnd = journal && has(journal, 'ended') ? statSync(join(command, 'journal')).mtimeMs : 0;
    const endedAt = runs ? Infinity : Math.max(seenAt, commandEnd);
    work.push({ ...marker, file, endedAt, inBackground: journal !== undefined && isBackground(journal) });
  }
  return work.sort((a, b) => a.place.step - b.place.step);
}

async function mark(site: Site, change: Omit<Marker, 'session' | 'seenAt'> & Partial<Marker>): Promise<void> {
  const marker: Marker = { session: site.session, seenAt: Date.now(), ...change };
  const file = join(markersFolder(site), `${fileNameFor(`${marker.session}-${marker.key}`)}.json`);
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    await replaceFile(file, JSON.stringify(marker), { sync: false });
  } catch {
    // On a disk that takes no marker the checkpoint fails too, and says so. An old one must not claim that work goes on.
    await rm(file, { force: true }).catch(() => {});
  }
}

/** Beside the session's commands, so that workers which share workspaces share these, and `delete` removes them. */
function markersFolder(site: Site): string {
  return join(sessionFolder(site, site.parent ?? site.session), '.unrecorded');
}

async function oneAtATime<T>({ session, parent = session }: Site, work: () => Promise<T>): Promise<T> {
  const mine = (queues.get(parent) ?? Promise.resolve()).then(work, work);
  queues.set(parent, mine);
  try {
    return await mine;
  } finally {
    if (queues.get(parent) === mine) queues.delete(parent);
  }
}
