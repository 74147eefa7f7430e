/** What the client reads for a front end, and the HTTP API answers with. */
import type { z } from 'zod';
import type { JsonObject } from './blocks.js';
import type { SessionEvent } from './events.js';
import type * as reports from './reports.js';
import type { Entry } from './transcript.js';

export type SessionSummary = Omit<z.infer<typeof reports.summary>, 'temporalUrl'>;

export type SessionPage = z.infer<typeof reports.sessionPage>;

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

export type Step = z.infer<typeof reports.step>;

export type StepPage = z.infer<typeof reports.stepPage>;

/** A message that the session has accepted and not yet taken up. */
export type WaitingMessage = z.infer<typeof reports.waitingMessage>;

export interface PendingCall {
  tool: string;
  /** What would run, with secrets masked. */
  input: JsonObject;
  /** A hook has replaced the input that the model wrote. */
  rewritten: boolean;
}
