/** What callers give and get. Paths are relative to the workspace; one that is not UTF-8 is quoted as git quotes it. */

export interface CheckpointSettings {
  enabled: boolean;
  /** A larger file is left out. */
  maxFileBytes: number;
  /** The most new files that one checkpoint takes in. For the first checkpoint, that is the whole workspace. */
  maxFiles: number;
  /** The most bytes in those files. */
  maxBytes: number;
}

export interface Scope {
  session: string;
  /** An absolute path, without links. */
  workspace: string;
  /** Whether checkpoints also go into the store. It must stay the same for the life of a session. */
  portable: boolean;
}

/** A place in a session. Neither number ever goes down. */
export interface Position {
  turn: number;
  step: number;
}

export interface Recorded {
  warnings: string[];
  /** Another host has restored the session since this one last wrote, so this one must not act for it. */
  superseded?: true;
}

/** Steps from `from` to `to`, both included. An undo counts as lying between two steps. */
export interface StepRange {
  from?: number;
  to?: number;
}

export interface ChangedFile {
  path: string;
  status: 'added' | 'modified' | 'deleted';
  /** Lines. Both are 0 for a binary file. */
  added: number;
  removed: number;
  binary: boolean;
}

export interface Changes {
  files: ChangedFile[];
  added: number;
  removed: number;
  /** Says what the list lacks, and where it holds a person's changes too. */
  warnings: string[];
}

export interface Patch {
  /** Bytes, since a text file may be in any encoding. */
  patch: Buffer;
  warnings: string[];
}

export interface UndoRequest {
  /** Takes back all that came after this step. By default it is the last turn, or undo, that changed a file. */
  to?: number;
  /** Also restores files that somebody has changed since. */
  force?: boolean;
  /** Names this request. A repeat with the same key changes nothing more, and gives the same answer. */
  key: string;
}

export interface SkippedFile {
  path: string;
  /**
   * `changed`: somebody else has changed the file since, which `force` overrides.
   * `unrecorded`: it is or was ignored, too large or unreadable, so no checkpoint holds its content.
   * `obstructed`: something that is not the session's is in the way, or its folder may not be written to.
   */
  reason: 'changed' | 'unrecorded' | 'obstructed';
}

export interface Undone {
  /** What was taken back. `nothing` means that the session has changed no file. */
  target: { kind: 'turn'; turn: number } | { kind: 'steps'; after: number } | { kind: 'undo' } | { kind: 'nothing' };
  restored: string[];
  removed: string[];
  skipped: SkippedFile[];
}

/** What a copy of the workspace lacks. A name that ends in a slash is a whole folder. */
export interface LeftOut {
  /** Ignored files, and the `.git` folders of repositories. */
  ignored: string[];
  /** Files that were too large, or could not be read. */
  oversized: string[];
}

export interface Restored extends LeftOut {
  /** The files are as they were after this step. What later steps did is lost. */
  savedStep: number;
}

/** A request that cannot be met. The message is for the user, as a clause that can follow "Cannot undo: ". */
export class CheckpointError extends Error {
  override name = 'CheckpointError';
}

/** Checkpoints cannot work here at all, as opposed to one of them having failed. */
export class UnavailableError extends CheckpointError {}

export class TooLargeError extends UnavailableError {
  constructor(limit: string) {
    super(`the workspace has more than ${limit} to record`);
  }
}

export class SupersededError extends CheckpointError {
  constructor() {
    super('the session has moved to another host');
  }
}
