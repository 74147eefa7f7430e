/** What a session changed in its workspace. Paths are relative to it; one that is not UTF-8 is quoted as git quotes it. */
import type { z } from 'zod';
import type { undoOptions } from './operations.js';
import type * as reports from './reports.js';

export type Changes = Omit<z.infer<typeof reports.changes>, 'patch'>;

/** Steps from `from` to `to`, both included. An undo counts as lying between two steps. */
export interface StepRange {
  from?: number;
  to?: number;
}

export interface DiffOptions extends StepRange {
  /** Only this file, named as in `ChangedFile`. */
  path?: string;
  /** With `false` the patch is empty, and only the list is worked out. */
  patch?: boolean;
}

export type ChangedFile = z.infer<typeof reports.changedFile>;

export interface Diff extends Changes {
  /** For `git apply`. Bytes, since a text file may be in any encoding. */
  patch: Uint8Array;
}

export type UndoOptions = z.infer<typeof undoOptions>;

export type UndoRequest = UndoOptions & { key: string };

export type SkippedFile = z.infer<typeof reports.skippedFile>;

export interface Undone extends z.infer<typeof reports.undone> {}

/** What a copy of the workspace lacks. A name that ends in a slash is a whole folder. */
export interface LeftOut {
  /** Ignored files, and the `.git` folders of repositories. */
  ignored: string[];
  /** Files that were too large, or could not be read. */
  oversized: string[];
}

/** What a turn changed. `files` holds the first 200, and the figures count them all. */
export interface TurnChanges extends Omit<Changes, 'warnings'> {
  count: number;
}

/** What a person can ask of a session's files. It is carried out where the checkpoints are. */
export type FileRequest =
  | { type: 'diff'; range: DiffOptions }
  /** `turns` is how many the session had had when it was found at rest. */
  | ({ type: 'undo'; turns: number } & UndoRequest)
  /** Gives the fork a workspace of its own, as the session's was after `step`. */
  | { type: 'copy'; fork: string; step: number };

export interface FileAnswers {
  diff: Diff;
  undo: Undone;
  copy: { workspace: string };
}
