import { ApplicationFailure, ChildWorkflowFailure } from '@temporalio/workflow';
import type { FailedTurn, FailedTurnDetails, FailureCode, StopFailure } from '../contract/result.js';
import { NO_SPEND } from '../policy/spend.js';

const NOTHING_TRIED: FailedTurnDetails = { model: '', ...NO_SPEND, steps: 0, recoveries: [] };

/**
 * A child's turn ended without an answer. It is a Temporal failure, so one that is not caught fails the parent, where a
 * plain error would have its task retried for ever.
 */
export class StopFailureError extends ApplicationFailure implements StopFailure {
  readonly error: FailureCode;
  readonly error_subtype?: StopFailure['error_subtype'];
  readonly error_details: string;
  readonly last_assistant_message: string;
  /** What the turn spent and tried. */
  readonly turn: FailedTurn;

  constructor(failure: StopFailure, cause: Error, details: FailedTurnDetails = NOTHING_TRIED) {
    super(`${failure.error}: ${failure.error_details}`, 'StopFailure', true, [failure, details], cause);
    this.turn = { outcome: 'failed', text: '', ...details, failure };
    this.error = failure.error;
    this.error_subtype = failure.error_subtype;
    this.error_details = failure.error_details;
    this.last_assistant_message = failure.last_assistant_message;
  }
}

/** Any other end of a child, such as a cancellation or a timeout, stays as Temporal reports it. */
export function unwrapStopFailure(error: unknown): unknown {
  if (!(error instanceof ChildWorkflowFailure)) return error;
  const { cause } = error;
  if (!(cause instanceof ApplicationFailure) || cause.type !== 'StopFailure') return error;
  const [failure, details] = (cause.details ?? []) as [StopFailure?, FailedTurnDetails?];
  return failure ? new StopFailureError(failure, error, details) : error;
}
