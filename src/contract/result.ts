/** What a session reports. */

import type { z } from 'zod';
import type * as reports from './reports.js';

export type FailureCode =
  | 'rate_limit'
  | 'overloaded'
  | 'authentication_failed'
  | 'oauth_org_not_allowed'
  | 'account_on_hold'
  | 'billing_error'
  | 'invalid_request'
  | 'model_not_found'
  | 'server_error'
  | 'max_output_tokens'
  | 'cloud_credential_error'
  | 'unknown'
  | 'refusal'
  | 'context_overflow'
  | 'max_steps'
  | 'budget_exceeded'
  | 'stuck';

/** The first detail of the `StopFailure` that fails a workflow. Its fields are named as hooks expect them. */
export type StopFailure = z.infer<typeof reports.stopFailure>;

/** What a request asks for that an endpoint may lack, and that a session can do without. */
export type Feature = 'web_search' | 'eager_input';

/** One thing that the session did to keep going. */
export type Recovery =
  | { type: 'escalate'; model: string; from: number; to: number }
  | { type: 'continue' | 'split' | 'nudge' | 'reformat'; model: string }
  | { type: 'lower_effort'; model: string }
  | { type: 'downgrade'; from: string; to: string; reason: FailureCode }
  /** A model that was left over a passing error gets one request, to see whether it is back. */
  | { type: 'come_back'; from: string; to: string }
  | { type: 'learn_limit'; model: string; limit: 'maxOutput' | 'window'; tokens: number }
  | { type: 'repair'; model: string; removed: 'thinking' | 'media' | 'clearing' | 'extras' | Feature }
  | { type: 'compact'; layer: 2 | 3; before: number; after: number };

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

export type SessionState =
  | 'starting'
  | 'calling_model'
  | 'running_tools'
  | 'running_hooks'
  | 'compacting'
  | 'waiting'
  | 'awaiting_approval'
  | 'awaiting_answer'
  | 'awaiting_subagents'
  | 'awaiting_host'
  | 'idle'
  | 'finished';

export type SessionStatus = Omit<z.infer<typeof reports.status>, 'lastResult'> & { lastResult?: TurnResult };
