/** What a checkpoint is. These shapes are stored, in the journal and in the store. */
import type { BytePath } from './git/paths.js';
import type { TurnAndStep, Undone } from './types.js';

/** Git knows this tree without being told of it. */
export const EMPTY_TREE = '4b825dc642cb6eb9a060e54bf8d69288fbee4904';

/** What a git tree cannot say. */
export interface Details {
  /** The permission bits of most files. Executable ones add `x` wherever these have `r`. */
  usualPermissions: number;
  otherPermissions: [BytePath, number][];
  /** A name that ends in a slash is a whole folder. */
  ignored: BytePath[];
  /** Too large, or unreadable. */
  oversized: BytePath[];
  /** The `.git` folders, whose content is never recorded. */
  repositories: BytePath[];
  /** The permission bits of each folder that holds a recorded file. Release 0.2.0 kept none. */
  folders?: [BytePath, number][];
}

/**
 * To an ignored or oversized file, or a `.git` folder. `cut`: much of a file went, or some of a folder. `sizes` are those
 * that the changed files had before, by which a copy of one is recognised.
 */
export type UnrecordedChange = [path: BytePath, kind: 'added' | 'changed' | 'cut' | 'removed', sizes?: number[]];

/** What is known of a step's difference, beyond the two trees. */
export interface StepNotes {
  /** The paths, or all of them, at which the difference may as well be a person's. */
  unsure?: BytePath[] | 'all';
  unrecorded?: UnrecordedChange[];
  /** When the step ran, in ms since 1970, if some ignored folders were too large to be searched. An undo does that. */
  unsearched?: [from: number, until: number];
  /** Files that were moved here from a place that no checkpoint covers. */
  movedIn?: BytePath[];
  dictated?: true;
}

/** The workspace at one moment. */
export interface Snapshot {
  tree: string;
  details: Details;
}

export const NOTHING: Snapshot = {
  tree: EMPTY_TREE,
  details: { usualPermissions: 0o644, otherPermissions: [], ignored: [], oversized: [], repositories: [] },
};

/** An undo takes back what the session did in the checkpoints from number `from` on. */
export interface UndoGoal {
  from: number;
  target: Undone['target'];
}

/** Why a checkpoint was taken, which also says who made its difference from the one before. */
export type Cause =
  /** Before a turn's first change, or a later one if somebody has changed a file meanwhile. The difference is a person's. */
  | { kind: 'baseline' }
  /** After a call or a hook. The difference is the session's. */
  | ({ kind: 'step' } & StepNotes)
  /** Before an undo. The difference is a person's. */
  | { kind: 'undoing'; goal: UndoGoal }
  /** After an undo. The difference is the session's at the paths in `touched`, and elsewhere a person's. */
  | { kind: 'undone'; goal: UndoGoal; key: string; touched: BytePath[]; outcome: Undone }
  /** Another host took over. The tree is the same as before. */
  | { kind: 'restore'; move: number };

/** An undo has the position of the session's last step, and a restore repeats the position before it. */
export interface Checkpoint extends Snapshot, TurnAndStep {
  /** Counts from 0, without gaps. */
  number: number;
  cause: Cause;
  writer: string;
  /** The checkpoint that stores `details`. They seldom change, so most checkpoints point to an earlier one. */
  detailsIn: number;
  /** How many amendments lie between these details and the last that were stored whole. */
  amendments?: number;
  /** How many of the session's gaps came before it. */
  gaps?: number;
}

export type StoredCheckpoint = Omit<Checkpoint, 'details'> & { details?: Details; amendment?: Amendment };

export const DETAIL_LISTS = ['otherPermissions', 'ignored', 'oversized', 'repositories', 'folders'] as const;
export type DetailItem = BytePath | [BytePath, number];

/** Details, as their difference from those in the checkpoint `base`. */
export interface Amendment {
  base: number;
  lists: Partial<Record<(typeof DETAIL_LISTS)[number], { add: DetailItem[]; drop: DetailItem[] }>>;
}

/** Places a checkpoint among the steps. An undo lies between the step that it followed and the next. */
export function placeOf({ step, cause }: Checkpoint): number {
  return cause.kind === 'baseline' || cause.kind === 'step' ? step : step + 0.5;
}

export function usualPermissionsOf(usual: number, executable: boolean): number {
  return executable ? usual | ((usual & 0o444) >> 2) : usual;
}

export function sameDetails(a: Details, b: Details): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}
