/** What callers give and get. Paths are relative to the workspace; one that is not UTF-8 is quoted as git quotes it. */

import type { LeftOut } from '../../contract/files.js';

export type {
  ChangedFile,
  Changes,
  LeftOut,
  SkippedFile,
  StepRange,
  Undone,
  UndoRequest,
} from '../../contract/files.js';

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
  /** How often the session has moved. It is given by the host that has the session, which may then go on from any home. */
  moves?: number;
}

/** What the session's calls, hooks and commands have done since the last checkpoint. */
export interface Activity {
  /** When the last of them ended, in ms since 1970. It is 0 if none has run, and `now` if one runs or has just ended. */
  until: number | 'now';
  /** Only a file tool ran, so what was written is the model's text, and no copy of another file. */
  dictated?: boolean;
}

/** A place in a session. Neither number ever goes down. */
export interface TurnAndStep {
  turn: number;
  step: number;
}

export interface Recorded {
  warnings: string[];
  /** No checkpoint was taken, and a gap is noted instead. */
  failed?: true;
  /** Another host has restored the session since this one last wrote, so this one must not act for it. */
  superseded?: true;
}

export interface Patch {
  /** Bytes, since a text file may be in any encoding. */
  patch: Buffer;
  warnings: string[];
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

export class NoRoomError extends CheckpointError {
  constructor(folder: string) {
    super(`the disk of ${folder} is too full`);
  }
}

export class SupersededError extends CheckpointError {
  constructor() {
    super('the session has moved to another host');
  }
}
