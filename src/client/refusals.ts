/** Sorts the client's errors by what a caller can do about them, for front doors that must answer with a code. */
import { ApplicationFailure } from '@temporalio/client';
import { StoreError } from '../store/errors.js';
import { CursorError } from '../store/followers.js';
import { SessionNeededError } from '../store/removal.js';
import { InputError } from './errors.js';

export interface Refusal {
  code: 'invalid_request' | 'not_found' | 'conflict' | 'unanswered' | 'inbox_full' | 'no_store';
  message: string;
  field?: string;
}

/** A workflow's refusal reaches the client as words alone, so those are what tells one `InputError` from another. */
const MISSING = /^There is no session |^Session .* has no (data|entry|pending call) /s;
const WRONG_MOMENT =
  /^There is already a session |^Session .* is (not )?running\.|^(id: )?no \w+.* is (pending|waiting)/is;
const NO_CHECKPOINTS = /^Cannot (show the changes|copy the files): /;
const FIELD = /^([\w.]+): /;

/** Undefined for an error that is no fault of the caller's and that waiting will not mend. */
export function refusalOf(error: unknown): Refusal | undefined {
  if (!(error instanceof Error)) return undefined;
  const { message } = error;
  if (error instanceof InputError) {
    const isConflict = WRONG_MOMENT.test(message) || NO_CHECKPOINTS.test(message);
    const code = MISSING.test(message) ? 'not_found' : isConflict ? 'conflict' : 'invalid_request';
    return { code, message, field: fieldOf(message) };
  }
  if (error instanceof CursorError) return { code: 'invalid_request', message, field: 'cursor' };
  if (error instanceof SessionNeededError) return { code: 'conflict', message };
  if (error instanceof StoreError && !error.permanent) return { code: 'no_store', message };
  if (message.startsWith('No turn answered the message ')) return { code: 'unanswered', message };

  const failure = error.cause instanceof Error && error.cause.cause;
  const type = failure instanceof ApplicationFailure && failure.type;
  if (type === 'InboxFull') return { code: 'inbox_full', message };
  return type === 'Cancelled' ? { code: 'conflict', message } : undefined;
}

function fieldOf(message: string): string | undefined {
  if (/^Session .* has no finished step \d/s.test(message)) return 'step';
  if (/^Session .* has no step \d/s.test(message)) return 'from';
  return FIELD.exec(message)?.[1];
}
