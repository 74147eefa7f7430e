/** What the client reads for a front end, and the HTTP API answers with. */
import type { z } from 'zod';
import type { SessionEvent } from './events.js';
import type * as reports from './reports.js';
import type { Entry } from './transcript.js';

export type SessionSummary = Omit<z.infer<typeof reports.summary>, 'temporalUrl'>;

export type SessionPage = z.infer<typeof reports.sessionPage>;

export type OwnedEntry = Entry & Pick<z.infer<typeof reports.ownedEntry>, 'owner'>;

export type HistoryPage = Omit<z.infer<typeof reports.transcriptPage>, 'entries' | 'notices'> & {
  notices: SessionEvent[];
};

export type TranscriptPage = HistoryPage & { entries: OwnedEntry[] };

export type Step = z.infer<typeof reports.step>;

export type StepPage = z.infer<typeof reports.stepPage>;

/** A message that the session has accepted and not yet taken up. */
export type WaitingMessage = z.infer<typeof reports.waitingMessage>;

export type PendingCall = Pick<z.infer<typeof reports.pendingCall>, 'tool' | 'input' | 'rewritten'>;

/** A message that a session has accepted. */
export interface Receipt extends z.infer<typeof reports.receipt> {}
