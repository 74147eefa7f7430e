import type { FailureCode, StopFailure, TurnEnd } from '../contract/result.js';

/** A turn ended without an answer. The conversation is still valid, so the session can take another message. */
export class StopFailureError extends Error implements StopFailure {
  override name = 'StopFailureError';
  readonly error: FailureCode;
  readonly error_subtype?: StopFailure['error_subtype'];
  readonly error_details: string;
  readonly last_assistant_message: string;

  /** `turn` has what was spent and tried. */
  constructor(readonly turn: TurnEnd & { outcome: 'failed' }) {
    super(`${turn.failure.error}: ${turn.failure.error_details}`);
    this.error = turn.failure.error;
    this.error_subtype = turn.failure.error_subtype;
    this.error_details = turn.failure.error_details;
    this.last_assistant_message = turn.failure.last_assistant_message;
  }
}

/** The caller's mistake. The message names it. */
export class InputError extends Error {
  override name = 'InputError';
}

/** A workflow was terminated, or timed out. */
export class EndedError extends Error {}

export function noSuchSession(id: string): InputError {
  return new InputError(`There is no session ${JSON.stringify(id)}. \`perdure list\` shows those that exist.`);
}

/** Temporal wraps a refusal in errors that say only that something failed. */
export function unwrapRefusal(error: unknown): unknown {
  const cause = error instanceof Error && error.cause;
  if (!(cause instanceof Error) || !('type' in cause)) return error;
  return cause.type === 'InvalidInput' ? new InputError(cause.message) : new Error(cause.message, { cause: error });
}
