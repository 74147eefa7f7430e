import type { z } from 'zod';
import { describeIssues, faultyField } from '../contract/input.js';
import type { FailureCode, StopFailure, TurnEnd } from '../contract/result.js';
import { StoreError } from '../store/errors.js';
import { CursorError } from '../store/followers.js';
import { SessionNeededError } from '../store/removal.js';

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

export type ErrorCode =
  | 'invalid_request'
  | 'forbidden'
  | 'not_found'
  | 'conflict'
  | 'unanswered'
  | 'inbox_full'
  | 'no_worker'
  | 'no_temporal'
  | 'no_store';

/** A refusal. `code` says what a caller can do about it, and `field` names the input at fault. */
export class ServiceError extends Error {
  readonly field?: string;

  constructor(
    readonly code: ErrorCode,
    message: string,
    options: ErrorOptions & { field?: string } = {},
  ) {
    super(message, options);
    this.field = options.field;
  }
}

/** The caller's mistake. The message names it. */
export class InputError extends ServiceError {
  override name = 'InputError';

  constructor(message: string, { code = 'invalid_request', field }: { code?: ErrorCode; field?: string } = {}) {
    super(code, message, { field });
  }
}

/** Trying again later may help. */
export class UnavailableError extends ServiceError {
  override name = 'UnavailableError';
}

export class SessionRunningError extends InputError {
  constructor(readonly session: string) {
    super(`Session ${session} is running. Interrupt it and let it finish, or force the deletion.`, {
      code: 'conflict',
    });
  }
}

/** A workflow was terminated, or timed out. */
export class EndedError extends Error {}

/** The store's errors keep their own classes. Any other error is a fault of ours. */
export function isRefusal(error: unknown): error is Error & Pick<ServiceError, 'code' | 'field'> {
  const classes = [ServiceError, CursorError, SessionNeededError, StoreError];
  return classes.some((one) => error instanceof one && error.code !== undefined);
}

export function invalidField(field: string, problem: string): InputError {
  return new InputError(`${field}: ${problem}`, { field });
}

export function invalidInput(error: z.ZodError): InputError {
  return new InputError(describeIssues(error), { field: faultyField(error) });
}

export function noSuchSession(id: string): InputError {
  const message = `There is no session ${JSON.stringify(id)}. \`perdure list\` shows those that exist.`;
  return new InputError(message, { code: 'not_found' });
}

export function notRunning(id: string): InputError {
  return new InputError(`Session ${id} is not running.`, { code: 'conflict' });
}

/** A worker's refusal arrives as a failure with a type, inside an error of Temporal's that says only that something failed. */
export function unwrapRefusal(error: unknown): unknown {
  const cause = error instanceof Error && error.cause;
  if (!(cause instanceof Error) || !('type' in cause)) return error;
  const { type, message } = cause;
  if (type === 'InboxFull') return new ServiceError('inbox_full', message, { cause: error });
  if (type === 'Cancelled') return new ServiceError('conflict', message, { cause: error });
  if (type !== 'InvalidInput') return new Error(message, { cause: error });
  const [detail] = (cause as { details?: { field?: string }[] }).details ?? [];
  return new InputError(message, { field: detail?.field });
}
