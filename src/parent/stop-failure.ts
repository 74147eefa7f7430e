import { ApplicationFailure, ChildWorkflowFailure } from '@temporalio/workflow';
import type { FailureCode, StopFailure } from '../contract/result.js';

/**
 * A child's turn ended without an answer. It is a Temporal failure, so one that is not caught fails the parent, where a
 * plain error would have its task retried for ever.
 */
export class StopFailureError extends ApplicationFailure implements StopFailure {
  readonly error: FailureCode;
  readonly error_details: string;
  readonly last_assistant_message: string;

  constructor(failure: StopFailure, cause: Error) {
    super(`${failure.error}: ${failure.error_details}`, 'StopFailure', true, [failure], cause);
    this.error = failure.error;
    this.error_details = failure.error_details;
    this.last_assistant_message = failure.last_assistant_message;
  }
}

/** Any other end of a child, such as a cancellation or a timeout, stays as Temporal reports it. */
export function unwrapStopFailure(error: unknown): unknown {
  if (!(error instanceof ChildWorkflowFailure)) return error;
  const { cause } = error;
  const failure = cause instanceof ApplicationFailure && cause.type === 'StopFailure' && cause.details?.[0];
  return failure ? new StopFailureError(failure as StopFailure, error) : error;
}
