/** What activities tell the workflow about a model request and the context. Policy decides from these alone. */
import type { FailureCode, Feature } from './result.js';

/** Why a request gave no reply, sorted by what could mend it. */
export type ModelError = { message: string } & (
  | { type: 'transient'; code: 'rate_limit' | 'overloaded' | 'server_error'; retryAfterMs?: number; retry: boolean }
  | { type: 'model_gone' }
  | { type: 'max_tokens_too_high'; limit?: number }
  | { type: 'too_long'; tokens?: number; window?: number }
  | { type: 'bad_block'; block: 'thinking' | 'media' | 'extras'; positions?: number[] }
  | { type: 'clearing_refused' }
  | { type: 'feature_refused'; feature: Feature }
  | { type: 'fatal'; code: FailureCode }
);

/** The context, in figures: the last reported usage plus an estimate of what is new. */
export interface ContextSize {
  tokens: number;
  /** The share of the system prompt and tool schemas, which no compaction frees. */
  fixed: number;
  messages: number;
  /** Tool calls, and how many of the oldest the endpoint is asked to clear. */
  calls: number;
  cleared: number;
  /** Tokens in the results that are not cleared, and in those that are. */
  clearable: number;
  clearedTokens: number;
}

/** How long an activity may go on retrying one request before it hands the decision back. */
export interface RetryAllowance {
  attempts: number;
  firstDelayMs: number;
  /** Time from the first failure. With `outlast` it is spent even after the attempts are; without, it ends them early. */
  withinMs: number;
  outlast: boolean;
}
