/** Deciding whether a checkpoint is due, taking it, and turning its troubles into warnings. */
import { join } from 'node:path';
import { readSmallFile, replaceFile } from '../../host/atomic-file.js';
import { messageOf } from '../../policy/text.js';
import { StoreError } from '../../store/errors.js';
import type { Store } from '../../store/store.js';
import { type Checkpoint, sameDetails } from '../checkpoint.js';
import { displayList } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { append, assertNotSuperseded, readLatest } from '../journal.js';
import { type Position, type Recorded, SupersededError, TooLargeError, UnavailableError } from '../types.js';
import { type Source, takeSnapshot } from './snapshot.js';

const OFF_KEY = 'checkpoints/off';

export type Occasion = 'baseline' | 'step' | 'end';

export async function recordCheckpoint(
  repository: Repository,
  source: Source,
  occasion: Occasion,
  { turn, step }: Position,
): Promise<Recorded> {
  const latest = await readLatest(repository);
  assertNotSuperseded(repository, latest);
  const kind = occasion === 'baseline' ? occasion : 'step';
  const position = { turn, step: occasion === 'end' ? Math.max(step, latest?.step ?? step) : step };
  if (!isDue(kind, position, latest)) return { warnings: [] };

  // A folder that was refused is not walked again at every step, but only once the limits or the folder are others.
  const refusal = join(repository.folder, 'refused.json');
  const terms = JSON.stringify([source.scope.workspace, source.settings]);
  if ((await readSmallFile(refusal)) === terms) return { warnings: [] };
  const snapshot = await takeSnapshot(repository, source, latest, { thorough: kind === 'baseline' }).catch(
    async (error) => {
      if (error instanceof TooLargeError) await replaceFile(refusal, terms);
      throw error;
    },
  );

  const isRepeat = kind === 'step' && latest?.cause.kind === 'step' && latest.step === position.step;
  if (isRepeat && latest.tree === snapshot.tree && sameDetails(latest.details, snapshot.details))
    return { warnings: [] };
  await append(repository, latest, snapshot, position, { kind });

  const known = new Set(latest?.details.oversized);
  const oversized = snapshot.details.oversized.filter((path) => !known.has(path));
  if (oversized.length === 0) return { warnings: [] };
  const which = `files that are larger than ${source.settings.maxFileBytes} bytes or unreadable`;
  return { warnings: [`Checkpoints leave out ${which}, so these cannot be restored: ${displayList(oversized)}.`] };
}

/** A call that comes late, after a later step or an undo has been recorded, would put changes in the wrong place. */
function isDue(kind: 'baseline' | 'step', { turn, step }: Position, latest: Checkpoint | undefined): boolean {
  if (kind === 'baseline') return !latest || latest.turn < turn;
  if (latest?.turn !== turn || latest.cause.kind === 'undoing' || latest.cause.kind === 'undone') return false;
  return latest.step <= step;
}

/** A store that is away is not the checkpoint's own trouble: that is thrown, so that the activity is tried again. */
export async function asWarning(store: Store, session: string, error: unknown): Promise<Recorded> {
  if (error instanceof StoreError && !error.permanent) throw error;
  if (error instanceof SupersededError) {
    return { warnings: [`No checkpoint was taken: ${error.message}.`], superseded: true };
  }
  if (!(error instanceof UnavailableError)) return { warnings: [`A checkpoint failed: ${messageOf(error)}`] };
  const warning = `Checkpoints are off, so changes from here on cannot be shown or undone: ${error.message}.`;
  return { warnings: (await store.putOnce(session, OFF_KEY, error.message)).won ? [warning] : [] };
}

/** Why the session's checkpoints went off, if they ever did. */
export function whyOff(store: Store, session: string): Promise<string | undefined> {
  return store.getValue<string>(session, OFF_KEY);
}
