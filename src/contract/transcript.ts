/**
 * The stored conversation: write-once entries, each linked to its parent. An entry's id is the key of the request
 * that made it, so a retry finds the entry instead of doing the work again.
 */

import type { z } from 'zod';
import type { InputBlock, ReplyBlock, Setup } from './blocks.js';
import type { CallOutcome } from './events.js';
import type { Attachment, SessionInput } from './input.js';
import type { Spend } from './models.js';
import type { PermissionMode } from './permissions.js';
import type { entry } from './reports.js';
import type { Feature, Totals, TurnEnd } from './result.js';
import type { Budget } from './settings.js';
import type { Effect, Role, WorkingSet } from './waiting.js';

export interface UserItem {
  kind: 'user';
  /** `person` and `subagent` messages are requests. The rest is Perdure or a hook speaking. */
  origin: 'person' | 'subagent' | 'hook' | 'notice' | 'continue' | 'summary' | 'reminder';
  turn: number;
  content: InputBlock[];
  effects?: Effect[];
  sender?: string;
  /** The session could not open, so no hook passed this message, and the model never sees it. */
  unread?: true;
  /** The files as they were sent. The text ends with a line for each, which tells the model where it was saved. */
  attachments?: Attachment[];
}

/** How a reply ended. One that was cut keeps no call and no thinking, and `refusal` and `off_schema` keep nothing. */
export type ReplyEnd =
  'answer' | 'calls' | 'paused' | 'empty' | 'refusal' | 'off_schema' | 'cut_text' | 'cut_call' | 'cut_thinking';

export interface ReplyItem {
  kind: 'reply';
  /** Counted over the whole session, from 1. */
  step: number;
  model: string;
  end: ReplyEnd;
  content: ReplyBlock[];
}

/** A file's content as a call found or left it, by hashes. It is stored with the call's result. */
export interface FileVersion {
  /** With links resolved, and relative where it is in the workspace, which may move. */
  path: string;
  hash: string;
  /** What the file held before, where the call changed a part and so showed the model nothing of the rest. */
  from?: string;
}

export interface ResultItem {
  kind: 'result';
  callId: string;
  tool: string;
  outcome: CallOutcome;
  content: InputBlock[];
  /** Names the whole output, where `content` is a preview of it. */
  dataRef?: string;
  file?: FileVersion;
  /** Who approved or denied the call, or answered its question. */
  answeredBy?: string;
  effects?: Effect[];
}

/** Something that the model sees. */
export type Item = UserItem | ReplyItem | ResultItem;

/** What the endpoint reported about a reply. */
interface Measurement {
  /** The size of the request, cached or not, before any server-side tool added to it. 0 if it is not known. */
  promptTokens: number;
  outputTokens: number;
  /** Tool results that the request asked the endpoint to clear, and the tokens that this freed. */
  clearedCalls: number;
  clearedTokens: number;
  /** The output ran into the context window. */
  hitWindow: boolean;
  /** A stop reason that Perdure does not know. */
  oddStop?: string;
  /** The request asked for calls' input to be streamed as it is written. */
  eagerInput?: boolean;
}

/**
 * Removes, for good, what the API refused. Media go by their positions among all media, or all at once. `extras` are
 * the fields and blocks of replies that Perdure only passes back.
 */
export interface Repair {
  kind: 'repair';
  removed: 'thinking' | 'media' | 'extras' | Feature;
  positions?: number[];
}

export type EntryBody =
  /** An empty conversation: the session's first entry, or `/new`. */
  | { kind: 'start'; setup: Setup }
  /** Goes on from an entry of another session. */
  | { kind: 'fork'; session: string; head: string }
  | UserItem
  | (ReplyItem & { measured: Measurement; spend: Spend })
  | ResultItem
  /** Replaces all that the model saw before. */
  | {
      kind: 'compaction';
      layer: 2 | 3;
      setup: Setup;
      items: Item[];
      tokens: number;
      spend: Spend;
      refused?: Feature[];
      workingSet?: WorkingSet;
    }
  | Repair
  | { kind: 'turn_end'; turn: number; end: TurnEnd };

export type Entry = EntryBody & Omit<z.infer<typeof entry>, 'kind'>;

/** What a session was opened with. It is stored once, so that requests need only name it. */
export interface SessionSpec {
  /** A later workflow of the session inherits what its own input leaves out. */
  input: Omit<SessionInput, 'prompt' | 'idleTimeout'>;
  /** Absolute, with links resolved. Empty in the spec that a session which could not open leaves for its hooks. */
  workspace: string;
  /** The session whose subagent this is. */
  parent?: string;
  role?: Role;
  /** Unset in what 0.2.0 and earlier stored, so read it with `sourceOf`. */
  source?: WorkspaceSource;
  /** Where its checkpoints are kept. Unset: none are taken. `store` lets another host rebuild the workspace. */
  checkpoints?: 'host' | 'store';
  /** How often the session had moved to another host by then. */
  moves?: number;
  /** As the workspace's files stood when the session opened, so that an edit of them frees no running session. */
  limits?: WorkspaceLimits;
}

/** Where a workspace's files come from. */
export type WorkspaceSource =
  /** A user's. */
  | { kind: 'folder'; path: string }
  /** Perdure makes the folder, for this session alone. */
  | { kind: 'fresh' }
  /** The same, filled from a checkpoint of another session. It becomes `fresh` when the fork opens. */
  | { kind: 'fork'; session: string; step: number };

export function sourceOf(
  spec: SessionSpec & { ownsWorkspace?: true; copyOf?: { session: string; step: number } },
): WorkspaceSource {
  if (spec.source) return spec.source;
  if (spec.copyOf) return { kind: 'fork', ...spec.copyOf };
  return spec.ownsWorkspace ? { kind: 'fresh' } : { kind: 'folder', path: spec.workspace };
}

/** How a workspace's own files tighten the operator's permissions. */
export interface WorkspaceLimits {
  mode?: PermissionMode;
  ask: string[];
  deny: string[];
}

/** The one thing about a session that is overwritten: where its workflow stood. */
export interface SessionRecord {
  id: string;
  /** Rises with each save. The store ignores a lower one, which comes from a late duplicate. */
  revision: number;
  /** The entry that the workflow accepted last. */
  head: string;
  /** The key under which the `SessionSpec` is stored. */
  profile?: string;
  title: string;
  workspace?: string;
  /** The queue of the host that holds the workspace, where only one does. */
  hostQueue?: string;
  model?: string;
  state: 'running' | 'new' | TurnEnd['outcome'];
  turns: number;
  totals: Totals;
  /** The latest 1,000. */
  messageIds: string[];
  /** Those of them whose turn has not ended. */
  unanswered?: string[];
  /** Rules allowed "always for this session", on `taskQueue`. */
  granted: string[];
  taskQueue?: string;
  /** What else a later workflow of this session takes up. */
  learned?: { rung: number; budget: Budget; clearingRefused: boolean };
  /** The session whose subagent this is. */
  parent?: string;
  /** The session whose entries and blobs this one still needs. */
  forkedFrom?: string;
  createdAt: number;
  updatedAt: number;
}
