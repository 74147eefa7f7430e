/**
 * Checkpoints make a session's files as durable as its conversation: what it changed can be shown, undone, copied for
 * a fork, and rebuilt on another host. Each is a git tree in a private repository, one for each session.
 *
 * Begin with `checkpoint.ts`, which says what one is. `recording/record.ts` takes one, and `journal.ts` keeps it.
 * `changes` shows, undoes and restores them, from `attribution.ts` on. `git` is the plumbing under both.
 */
import { join, resolve } from 'node:path';
import type { Environment } from '../../secrets/index.js';
import type { Store } from '../../store/store.js';
import { namesIn } from '../../system/atomic-file.js';
import { fileNameFor } from '../../system/paths.js';
import { sessionWork, type Work } from './changes/attribution.js';
import { changesOf, patchOf } from './changes/diff.js';
import { copyTo, restore } from './changes/restore.js';
import { undo } from './changes/undo.js';
import { type Checkpoint, placeOf } from './checkpoint.js';
import { type BytePath, displayPath } from './git/paths.js';
import {
  ensureIdentity,
  type Identity,
  identityOf,
  ownerOf,
  type Repository,
  removeRepository,
  withRepository,
} from './git/repository.js';
import { readHistory, readLatest, reclaim } from './journal.js';
import { type Gap, gapWarnings, noteLoss, readGaps, startOf } from './recording/gaps.js';
import { asGap, isOutOfRoom, type Occasion, recordCheckpoint, whyOff } from './recording/record.js';
import type { Source } from './recording/snapshot.js';
import {
  type Activity,
  type Changes,
  CheckpointError,
  type CheckpointSettings,
  type LeftOut,
  type Patch,
  type Recorded,
  type Restored,
  type Scope,
  type StepRange,
  type TurnAndStep,
  UnavailableError,
  type Undone,
  type UndoRequest,
} from './types.js';

export type * from './types.js';
export { CheckpointError, SupersededError } from './types.js';

export interface CheckpointsOptions {
  home: string;
  /** The worker's first root, under which Perdure makes workspaces. */
  root?: string;
  namespace: string;
  store: Store;
  /** Tells stores apart, since projects with different ones may share a home. Unset: the home's own files. */
  storeName?: string;
  /** Only `PATH` is used, to find git. */
  env: Environment;
  settings: CheckpointSettings;
}

/** Every method is safe beside any other, in any process, and safe to repeat after a crash. */
export class Checkpoints {
  readonly #options: CheckpointsOptions;
  readonly #folder: string;

  constructor(options: CheckpointsOptions) {
    this.#options = options;
    this.#folder = resolve(options.home, 'checkpoints', fileNameFor(options.namespace));
  }

  /**
   * Await it before `step` changes anything. What differs from the last checkpoint is a person's doing, unless `activity`
   * says that the session was at work in this turn. Like the next two, it throws only if the store is away.
   */
  begin(scope: Scope, position: TurnAndStep, activity?: Activity): Promise<Recorded> {
    return this.#record(scope, { kind: 'baseline', ...position, activity });
  }

  /** Records the workspace after a call of `step`. A repeat adds whatever has changed since to the same step. */
  record(scope: Scope, position: TurnAndStep, activity?: Activity): Promise<Recorded> {
    return this.#record(scope, { kind: 'step', ...position, activity });
  }

  /** The same at a turn's end, where the baseline may be that of a step that never came, as after a refused message. */
  finish(scope: Scope, position: TurnAndStep, activity?: Activity): Promise<Recorded> {
    return this.#record(scope, { kind: 'end', ...position, activity });
  }

  /** What the session changed in a turn or a range of steps, and by default in all its life. */
  async changes(session: string, range: Selection = {}): Promise<Changes> {
    const changes = await this.#ifAny(session, async (repository) =>
      changesOf(repository, await selectedWork(repository, range)),
    );
    const warnings = [...(await this.#gaps(session, range)), ...(changes?.warnings ?? [])];
    return { files: [], added: 0, removed: 0, ...changes, warnings };
  }

  /** The same changes as a patch, which `git apply` takes on the files as the session first found them. */
  async patch(session: string, range: Selection = {}): Promise<Patch> {
    const patch = await this.#ifAny(session, async (repository) =>
      patchOf(repository, await selectedWork(repository, range)),
    );
    const warnings = [...(await this.#gaps(session, range)), ...(patch?.warnings ?? [])];
    return { patch: patch?.patch ?? Buffer.alloc(0), warnings };
  }

  /** The caller makes sure that no turn is running. It throws a `CheckpointError` if checkpoints are off. */
  async undo(scope: Scope, request: UndoRequest & { lastStep?: number }): Promise<Undone> {
    if (!this.#options.settings.enabled) throw new CheckpointError('checkpoints are turned off');
    const undone = await this.#ifAny(scope.session, async (repository) => {
      await reclaim(repository, scope.moves);
      return undo(repository, this.#source(scope), request);
    }).catch((error) => {
      if (!isOutOfRoom(error)) throw error;
      const folders = `${scope.workspace} or ${this.#options.home}`;
      throw new CheckpointError(`the disk of ${folders} is full. Make room, and undo again to finish`);
    });
    if (undone) return undone;
    const off = await whyOff(this.#options.store, scope.session);
    if (off) throw new CheckpointError(`checkpoints are off, since ${off}`);
    return { target: { kind: 'nothing' }, restored: [], removed: [], skipped: [] };
  }

  /** Writes the files as they were after `step`, or as last recorded. Undefined if the session has no checkpoint. */
  copyTo(session: string, { step = Infinity }: { step?: number }, folder: string): Promise<LeftOut | undefined> {
    return this.#ifAny(session, (repository) => copyTo(repository, step, folder));
  }

  /**
   * Takes a portable session over: fences off its last host, and makes `scope.workspace` match the last checkpoint.
   * Undefined if there is none. `move` counts the session's moves, so that a late attempt at an earlier one is refused.
   */
  async restore(scope: Scope, { move = 0 }: { move?: number } = {}): Promise<Restored | undefined> {
    const identity = await ensureIdentity(this.#options.store, scope);
    if (!identity.portable) throw new CheckpointError(`the session's checkpoints are only on ${identity.host}`);
    return this.#open(scope.session, identity, (repository) => restore(repository, this.#source(scope), move));
  }

  /** Those in the store can be read from anywhere, but only the session's host can undo with them. */
  async whereAre(session: string): Promise<'none' | 'here' | 'store' | 'elsewhere'> {
    const identity = await identityOf(this.#options.store, session);
    if (!identity) return 'none';
    if (identity.portable) return 'store';
    return (await ownerOf(this.#folderOf(session))) ? 'here' : 'elsewhere';
  }

  /** Whether this home took the last checkpoint, and so is on the host that has the workspace. */
  async lastTakenHere(session: string): Promise<boolean> {
    const isHere = await this.#ifAny(
      session,
      async (repository) => (await readLatest(repository))?.writer === repository.writer,
    );
    return isHere === true;
  }

  /** Removes this host's repository. What is in the store goes with the session. */
  remove(session: string): Promise<void> {
    return removeRepository(this.#folderOf(session));
  }

  /** Removes this host's repositories of sessions that were deleted from the store, perhaps on another host. */
  async removeOrphans(signal?: AbortSignal): Promise<void> {
    const { store, storeName } = this.#options;
    for (const name of await namesIn(this.#folder)) {
      if (signal?.aborted) return;
      const owner = await ownerOf(join(this.#folder, name));
      if (owner && owner.storeName === storeName && !(await identityOf(store, owner.session)))
        await this.remove(owner.session);
    }
  }

  async #record(scope: Scope, occasion: Occasion): Promise<Recorded> {
    const { store, settings } = this.#options;
    const { session } = scope;
    try {
      if (!settings.enabled) throw new UnavailableError('checkpoints.enabled is false');
      const identity = await (occasion.kind !== 'baseline'
        ? identityOf(store, session)
        : ensureIdentity(store, scope, occasion.step));
      if (!identity) return { warnings: [] };
      const source = this.#source(scope);
      const losses = await this.#noteIfLost(session, identity, occasion);
      const recorded = await this.#open(session, identity, async (repository) => {
        await reclaim(repository, scope.moves);
        return recordCheckpoint(repository, source, occasion);
      });
      return { warnings: [...gapWarnings(losses), ...recorded.warnings] };
    } catch (error) {
      return asGap(store, session, occasion, error);
    }
  }

  /** Checkpoints that were only in this home begin again if it is lost, and must not pass for the whole history. */
  async #noteIfLost(session: string, { id, portable, began = 0 }: Identity, occasion: Occasion): Promise<Gap[]> {
    const { store } = this.#options;
    const next = { turn: occasion.turn, step: occasion.step + (occasion.kind === 'baseline' ? 0 : 1) };
    if (portable || next.step <= began || (await ownerOf(this.#folderOf(session)))?.identity === id) return [];
    // If the first checkpoint failed, there may never have been a repository. That gap says as much as this would.
    const [first] = await readGaps(store, session);
    if (first?.missing === 'baseline' && first.step === began && first.lostFrom === undefined) return [];
    return [await noteLoss(store, session, began, next)];
  }

  /** Undefined, without a trace on disk, for a session that never began a checkpoint. */
  async #ifAny<T>(session: string, work: (repository: Repository) => Promise<T>): Promise<T | undefined> {
    const identity = await identityOf(this.#options.store, session);
    if (!identity) return undefined;
    if (!identity.portable && !(await ownerOf(this.#folderOf(session)))) {
      throw new CheckpointError(`the session's checkpoints are not in this home; they were taken on ${identity.host}`);
    }
    return this.#open(session, identity, work);
  }

  #open<T>(session: string, identity: Identity, work: (repository: Repository) => Promise<T>): Promise<T> {
    const { store, storeName, env } = this.#options;
    return withRepository({ folder: this.#folderOf(session), session, store, storeName, env }, identity, work);
  }

  async #gaps(session: string, range: { turn: number } | StepRange): Promise<string[]> {
    const { store } = this.#options;
    const off = await whyOff(store, session);
    const gaps = (await readGaps(store, session)).filter((gap) =>
      'turn' in range
        ? gap.turn === range.turn
        : gap.step >= (range.from ?? 0) - 1 && startOf(gap) <= (range.to ?? Infinity),
    );
    return [...(off ? [`Changes may be missing, since checkpoints went off: ${off}.`] : []), ...gapWarnings(gaps)];
  }

  #source(scope: Scope): Source {
    const { home, root, settings } = this.#options;
    return { scope, home: resolve(home), root, settings };
  }

  #folderOf(session: string): string {
    return join(this.#folder, fileNameFor(session));
  }
}

type Selection = ({ turn: number } | StepRange) & { path?: string };

async function selectedWork(repository: Repository, selection: Selection): Promise<Work> {
  const work = await sessionWork(repository.git, await readHistory(repository), within(selection));
  if (selection.path === undefined) return work;
  const isSelected = (path: BytePath): boolean => displayPath(path) === selection.path;
  const files = new Map([...work.files].filter(([path]) => isSelected(path)));
  return { ...work, files, unrecorded: new Set([...work.unrecorded].filter(isSelected)) };
}

function within(range: { turn: number } | StepRange): (checkpoint: Checkpoint) => boolean {
  if ('turn' in range) return ({ turn, cause }) => turn === range.turn && cause.kind === 'step';
  const { from = 0, to = Infinity } = range;
  return (checkpoint) => placeOf(checkpoint) >= from && placeOf(checkpoint) <= to;
}
