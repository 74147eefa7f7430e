/** What a session reports. */

import type { TurnChanges } from './files.js';
import type { Spend, Usage } from './models.js';
import type { BackgroundCommand, PendingQuestion, Todo } from './waiting.js';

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
export interface StopFailure {
  error: FailureCode;
  /**
   * Tells apart failures of one `error`. `output_schema`: the model's answer stayed off the schema. `not_opened`: the
   * session could not open, so no model saw the message.
   */
  error_subtype?: 'output_schema' | 'not_opened';
  error_details: string;
  last_assistant_message: string;
}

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
export interface Source {
  url?: string;
  title?: string;
  /** The start of the first passage that was cited from it. */
  citedText?: string;
}

export interface TurnResult {
  outcome: 'answered' | 'interrupted';
  /** Whole up to 1 MB. Past that it is the start, and `textRef` names the rest. */
  text: string;
  truncated?: true;
  textRef?: string;
  /** The validated answer, where the session has an `outputSchema`. */
  output?: unknown;
  /** What the turn's replies cite, each once, the answer's own first. At most 50, in 32 KB. */
  sources?: Source[];
  /** The model that spoke last. */
  model: string;
  /** Usage and cost count abandoned attempts, summaries and subagents. */
  usage: Usage;
  costUsd: number;
  steps: number;
  /** The last 100. */
  recoveries: Recovery[];
  warnings?: string[];
  /** Set if the turn changed files in the workspace. */
  changes?: TurnChanges;
  /** Background commands that were still running when the turn ended. */
  runningCommands?: BackgroundCommand[];
}

/** How a turn ended. A failed turn has spent and tried things too. */
export type TurnEnd = TurnResult | (Omit<TurnResult, 'outcome'> & { outcome: 'failed'; failure: StopFailure });

export type FailedTurn = Extract<TurnEnd, { outcome: 'failed' }>;

/** The second detail of the `StopFailure` that fails a workflow: what the turn spent and tried. */
export type FailedTurnDetails = Omit<FailedTurn, 'outcome' | 'text' | 'failure'>;

export function failedToOpen(end: TurnEnd): boolean {
  return end.outcome === 'failed' && end.failure.error_subtype === 'not_opened';
}

export interface PendingApproval {
  id: string;
  /** The session whose call waits: this one or a subagent. */
  session: string;
  tool: string;
  /** The call in one line, such as `Bash: npm test`. */
  label: string;
  /** The call's input as JSON, cut to 4 KB. */
  input: string;
  reason: string;
  /** What answering with `always` would allow. */
  rules: string[];
}

export interface Totals extends Spend {
  steps: number;
  /** Time spent in turns. */
  seconds: number;
}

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

export interface SessionStatus {
  state: SessionState;
  /** What the session is doing or waiting for, in a line. */
  detail: string;
  model?: string;
  turns: number;
  totals: Totals;
  context?: { tokens: number; window: number };
  /** Messages that wait in the inbox. */
  queued: number;
  pendingApprovals: PendingApproval[];
  pendingQuestions?: PendingQuestion[];
  /** When a `Wait` will end, unless something wakes it first. In milliseconds since 1970. */
  waitingUntil?: number;
  plan?: Todo[];
  runningCommands?: BackgroundCommand[];
  subagents: { session: string; label: string; background: boolean }[];
  /** Workflow ids of the latest notifications and post-turn work, which outlive the session. */
  jobs: string[];
  lastResult?: TurnResult;
  lastFailure?: StopFailure;
}
