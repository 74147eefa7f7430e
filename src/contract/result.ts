/** What a session reports. */

import type { z } from 'zod';
import type * as reports from './reports.js';

export type { FailureCode, Feature, Recovery, SessionState } from './reports.js';

/** The first detail of the `StopFailure` that fails a workflow. Its fields are named as hooks expect them. */
export type StopFailure = z.infer<typeof reports.stopFailure>;

/** A page or document that the model cited. */
export type Source = z.infer<typeof reports.source>;

export type TurnResult = Omit<z.infer<typeof reports.turnEnd>, 'outcome' | 'failure'> & {
  outcome: 'answered' | 'interrupted';
};

/** How a turn ended. A failed turn has spent and tried things too. */
export type TurnEnd = TurnResult | (Omit<TurnResult, 'outcome'> & { outcome: 'failed'; failure: StopFailure });

export type FailedTurn = Extract<TurnEnd, { outcome: 'failed' }>;

/** The second detail of the `StopFailure` that fails a workflow: what the turn spent and tried. */
export type FailedTurnDetails = Omit<FailedTurn, 'outcome' | 'text' | 'failure'>;

export function failedToOpen(end: TurnEnd): boolean {
  return end.outcome === 'failed' && end.failure.error_subtype === 'not_opened';
}

export type PendingApproval = z.infer<typeof reports.pendingApproval>;

export type Totals = z.infer<typeof reports.totals>;

export type SessionStatus = Omit<z.infer<typeof reports.status>, 'lastResult'> & { lastResult?: TurnResult };
