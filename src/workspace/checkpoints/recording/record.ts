/** Deciding whether a checkpoint is due and whose difference it holds, taking it, and turning its troubles into gaps. */
import { join } from 'node:path';
import { messageOf, oneLine } from '../../../policy/text.js';
import { StoreError } from '../../../store/errors.js';
import type { Store } from '../../../store/store.js';
import { errorCode, readSmallFile, replaceFile } from '../../../system/atomic-file.js';
import { type Checkpoint, type StepNotes, sameDetails } from '../checkpoint.js';
import { moveToPool, rollUp } from '../git/objects.js';
import { type BytePath, displayList, parentsOf, statOf } from '../git/paths.js';
import { joinPool, type Repository } from '../git/repository.js';
import { type Edit, editsBetween, isFile } from '../git/versions.js';
import { append, assertNotSuperseded, readLatest } from '../journal.js';
import {
  type Activity,
  NoRoomError,
  type Recorded,
  SupersededError,
  TooLargeError,
  type TurnAndStep,
  UnavailableError,
} from '../types.js';
import { type Gap, gapWarnings, noteGap, noteTurn, readGaps } from './gaps.js';
import { type Findings, type Source, takeSnapshot } from './snapshot.js';
import { isPartial, keepInventory } from './unrecorded.js';

const OFF_KEY = 'checkpoints/off';

export interface Occasion extends TurnAndStep {
  /** Before the session acts, after it has, or when its turn is over. */
  kind: 'baseline' | 'step' | 'end';
  /** Without it, all that changes between a turn's baseline and its end is the session's. */
  activity?: Activity;
}

export async function recordCheckpoint(repository: Repository, source: Source, occasion: Occasion): Promise<Recorded> {
  const { kind, turn } = occasion;
  const previous = await readLatest(repository);
  // A turn that release 0.2.0 began has work under way of which `activity` does not know.
  const activity = previous && !previous.details.folders ? undefined : occasion.activity;
  assertNotSuperseded(repository, previous);
  const gaps = await readGaps(repository.store, repository.session, previous?.gaps);
  if (gaps.length === 0 && !isDue({ ...occasion, activity }, previous)) return { warnings: [] };

  const opensTurn = kind === 'baseline' && (!previous || previous.turn < turn);
  const found = await snapshotUnlessRefused(repository, source, previous, opensTurn || !previous);
  const isSame = previous?.tree === found.tree && sameDetails(previous.details, found.details);
  // What comes before a step's calls belongs to the step before.
  const step = Math.max(occasion.step - (kind === 'baseline' ? 1 : 0), previous?.step ?? 0, gaps.at(-1)?.step ?? 0);
  const position = { turn: Math.max(gaps.at(-1)?.turn ?? turn, previous?.turn ?? 0), step };

  let latest = previous;
  const hasActed = kind === 'step' || (!opensTurn && activity?.until !== 0);
  const mayDiffer = !isSame || found.unrecorded.length > 0 || isPartial(found.inventory);
  const isNewStep = kind === 'step' && (previous?.cause.kind !== 'step' || previous.step !== step);
  if (gaps.length > 0 || isNewStep || (hasActed && mayDiffer)) {
    const isBlind = gaps.some(({ missing }) => missing === 'baseline') || (gaps.length > 0 && !hasActed);
    latest = await appendStep(
      repository,
      source,
      previous,
      found,
      position,
      gaps,
      isBlind ? undefined : (activity ?? { until: 'now' }),
    );
  }
  if (opensTurn || (kind === 'baseline' && latest === previous && !isSame)) {
    const place = { turn: Math.max(turn, position.turn), step: Math.max(occasion.step, step) };
    await append(repository, latest, found, place, { kind: 'baseline' });
    if (opensTurn && !repository.portable) await noteTurn(repository.store, repository.session, turn);
  }
  // The checkpoint stands, whatever becomes of these.
  await keepInventory(repository, found.inventory).catch(() => {});
  if (previous?.tree !== found.tree)
    await (previous ? rollUp(repository, previous.tree, found.tree) : moveToPool(repository)).catch(() => {});

  const known = new Set(previous?.details.oversized);
  const oversized = found.details.oversized.filter((path) => !known.has(path));
  if (oversized.length === 0) return { warnings: [] };
  const which = `files that are larger than ${source.settings.maxFileBytes} bytes or unreadable`;
  return { warnings: [`Checkpoints leave out ${which}, so these cannot be restored: ${displayList(oversized)}.`] };
}

/** Adds a checkpoint of the session's work, which closes `gaps`. Without `activity`, any of it may be a person's. */
export async function appendStep(
  repository: Repository,
  { scope: { workspace } }: Source,
  latest: Checkpoint | undefined,
  found: Findings,
  position: TurnAndStep,
  gaps: Gap[],
  activity?: Activity,
): Promise<Checkpoint> {
  const notes: StepNotes = {};
  const until = activity?.until ?? 'now';
  const needsEdits = latest && (until !== 'now' || found.old.length > 0);
  const [edits = new Map<BytePath, Edit>()] = needsEdits ? await editsBetween(repository.git, [[latest, found]]) : [];

  const folders = new Set(latest?.details.folders?.map(([path]) => path));
  const late = until === 'now' ? [] : [...edits.keys()].filter((path) => changedAt(workspace, path, folders) > until);
  if (!activity || late.length > 0) notes.unsure = activity ? late : 'all';

  const replaced = new Set([...edits.values()].map(({ before }) => isFile(before) && before.blob));
  const movedIn = found.old.filter((path) => {
    const { before, after = 'absent' } = edits.get(path) ?? {};
    return before !== 'unrecorded' && isFile(after) && !replaced.has(after.blob);
  });
  if (movedIn.length > 0) notes.movedIn = movedIn;
  if (found.unrecorded.length > 0) notes.unrecorded = found.unrecorded;
  if (latest && isPartial(found.inventory)) notes.unsearched = [found.since, Date.now() + 1];
  if (activity?.dictated && gaps.length === 0) notes.dictated = true;
  const closed = (latest?.gaps ?? 0) + gaps.length;
  return append(repository, latest, found, position, { kind: 'step', ...notes }, closed || undefined);
}

/** The latest time at which the path can have become what it is. `folders` are those that were there before. */
function changedAt(workspace: string, path: BytePath, folders: Set<BytePath>): number {
  const timeOf = (one: BytePath): number | undefined => statOf(workspace, one)?.ctimeMs;
  const parents = parentsOf(path);
  const own = timeOf(path);
  // A removal stamps the nearest folder that is left, and the move of a folder stamps only that folder.
  if (own === undefined) return ['', ...parents].map(timeOf).findLast((time) => time !== undefined) ?? Infinity;
  return Math.max(own, ...parents.filter((parent) => !folders.has(parent)).map((parent) => timeOf(parent) ?? 0));
}

function isDue({ kind, turn, step, activity }: Occasion, latest: Checkpoint | undefined): boolean {
  if (!latest || latest.turn < turn) return kind === 'baseline';
  // A call that comes late, after an undo or a later step has been recorded, would put changes in the wrong place.
  if (latest.cause.kind === 'undoing' || latest.cause.kind === 'undone') return false;
  if (activity) return kind !== 'end' || activity.until !== 0;
  return kind !== 'baseline' && latest.turn === turn && (kind === 'end' || latest.step <= step);
}

/** A folder that was refused is not walked again at every step, but only once the limits or the folder are others. */
async function snapshotUnlessRefused(
  repository: Repository,
  source: Source,
  latest: Checkpoint | undefined,
  thorough: boolean,
): Promise<Findings> {
  const { store, session, folder, portable } = repository;
  const refusal = join(folder, 'refused.json');
  const terms = JSON.stringify([source.scope.workspace, source.settings]);
  if ((await readSmallFile(refusal)) === terms)
    throw new UnavailableError((await whyOff(store, session)) ?? 'the workspace has too much to record');
  if (!latest && !portable) await joinPool(repository, source.scope.workspace);
  return takeSnapshot(repository, source, latest, { thorough }).catch(async (error) => {
    if (error instanceof TooLargeError) await replaceFile(refusal, terms);
    throw error;
  });
}

/** A store that is away is not the checkpoint's own trouble: that is thrown, so that the activity is tried again. */
export async function asGap(store: Store, session: string, occasion: Occasion, error: unknown): Promise<Recorded> {
  if (error instanceof StoreError && !error.permanent) throw error;
  if (error instanceof SupersededError) {
    return { warnings: [`No checkpoint was taken: ${error.message}.`], superseded: true };
  }
  const { kind, turn, step } = occasion;
  const reason = oneLine(messageOf(error), 300).replace(/\.$/, '');
  const off = error instanceof UnavailableError || undefined;
  const gap: Gap = { turn, step, missing: kind === 'baseline' ? kind : 'step', reason, off };
  // A turn's end changes nothing. If nothing ran before it either, it only failed to close an earlier gap.
  if (kind === 'end' && occasion.activity?.until === 0) return { warnings: [], failed: true };
  await noteGap(store, session, gap);
  if (!off) return { warnings: gapWarnings([gap]), failed: true };
  const warning = `Checkpoints are off, so changes from here on cannot be shown or undone: ${reason}.`;
  return { warnings: (await store.putOnce(session, OFF_KEY, reason)).won ? [warning] : [] };
}

export function isOutOfRoom(error: unknown): boolean {
  if (error instanceof NoRoomError || ['ENOSPC', 'EDQUOT'].includes(errorCode(error) ?? '')) return true;
  return /No space left on device|quota exceeded|Out of diskspace/i.test(messageOf(error));
}

/** Why the session's checkpoints went off, if they ever did. */
export function whyOff(store: Store, session: string): Promise<string | undefined> {
  return store.getValue<string>(session, OFF_KEY);
}
