/** What the client reads for a front end, and the HTTP API answers with. */
import type { JsonObject } from './blocks.js';
import type { SessionEvent } from './events.js';
import type { MessageInput } from './input.js';
import type { ListedState } from './listed-states.js';
import type { Recovery, Totals } from './result.js';
import type { Entry, SessionRecord } from './transcript.js';

export interface SessionSummary
  extends Pick<
    SessionRecord,
    'id' | 'title' | 'workspace' | 'model' | 'turns' | 'parent' | 'forkedFrom' | 'createdAt' | 'updatedAt'
  > {
  /** In mid-turn, `no_worker` is a session that no worker has, and `stopped` one whose workflow was terminated. */
  state: ListedState;
  /** The session's queue, where the session is unfinished and no worker polls it. */
  unservedQueue?: string;
  totals: Totals;
}

export interface SessionPage {
  sessions: SessionSummary[];
  /** Sessions that match, on all pages. */
  total: number;
  /** False where Temporal did not answer. States are then as the store last saw them. */
  live: boolean;
  next?: string;
}

/** `owner` is the session that stores it: this one, or one that it was forked from. */
export type OwnedEntry = Entry & { owner: string };

export interface HistoryPage {
  /** The recoveries, subagents and warnings of the page's time, oldest first. A pruned feed has none. */
  notices: SessionEvent[];
  /** On the newest page: the events after it carry on from its last entry. Unset: all events do. */
  cursor?: string;
  /** Names the page of older entries. */
  next?: string;
}

export interface TranscriptPage extends HistoryPage {
  /** Oldest first. Set-ups, what a compaction kept and the data of media are emptied: the whole entry has them. */
  entries: OwnedEntry[];
}

export interface Step {
  step: number;
  at: number;
  model: string;
  /** The size of the request, as the endpoint reported it. 0 if it is not known. */
  contextTokens: number;
  outputTokens: number;
  /** Of this reply, and of a compaction that it needed. Abandoned attempts, subagents and `/compact` are not in it. */
  costUsd: number;
  /** Set if the model has no known price. */
  unpricedRequests?: number;
  /** The context was compacted just before. */
  compacted?: boolean;
  /** What the session did on its way to this reply. They come from the feed, and go when that is pruned. */
  recoveries: Recovery[];
}

export interface StepPage {
  /** Oldest first. */
  steps: Step[];
  /** Names the page of older steps. */
  next?: string;
}

/** A message that the session has accepted and not yet taken up. */
export interface WaitingMessage extends Pick<MessageInput, 'id' | 'sender' | 'delivery'> {
  /** Its first 1,000 bytes. */
  text: string;
  /** How many files it has. */
  files: number;
}

export interface PendingCall {
  tool: string;
  /** What would run, with secrets masked. */
  input: JsonObject;
  /** A hook has replaced the input that the model wrote. */
  rewritten: boolean;
}
