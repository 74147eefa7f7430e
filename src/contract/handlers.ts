/** The names by which Temporal clients reach a session. */

import { defineSearchAttributeKey } from '@temporalio/common';
import { defineQuery, defineSignal, defineUpdate } from '@temporalio/workflow';
import type { ApprovalAnswer, MessageInput } from './input.js';
import type { Moved, MoveInput } from './move.js';
import type { PendingApproval, SessionStatus } from './result.js';
import type { PendingQuestion, QuestionAnswer } from './waiting.js';

export const SESSION_WORKFLOW = 'agentSession';
export const SCHEDULED_MESSAGE_WORKFLOW = 'scheduledMessage';
export const FILE_REQUEST_WORKFLOW = 'fileRequest';

/** Returns once the message is in the inbox. */
export const sendUpdate = defineUpdate<void, [MessageInput]>('send');
export const approveUpdate = defineUpdate<void, [ApprovalAnswer]>('approve');
export const answerUpdate = defineUpdate<void, [QuestionAnswer]>('answer');
/** The same three as signals, for other workflows and for signal-with-start. A mistake in one becomes a warning. */
export const sendSignal = defineSignal<[MessageInput]>('send');
export const approveSignal = defineSignal<[ApprovalAnswer]>('approve');
export const answerSignal = defineSignal<[QuestionAnswer]>('answer');
export const interruptSignal = defineSignal('interrupt');
/** Completes the workflow as soon as it has nothing to do, whatever its `idleTimeout`. */
export const finishSignal = defineSignal('finish');
/** Gives up on a host that is away, and lets another take the session. */
export const moveUpdate = defineUpdate<Moved, [MoveInput]>('move');
export const statusQuery = defineQuery<SessionStatus>('status');

/** All that a session needs a person for. */
export interface SessionUpdate {
  session: string;
  approvals: PendingApproval[];
  questions: PendingQuestion[];
}

/** Sent at each change to the workflow that started the session with the second argument `{ notifyParent: true }`. */
export const sessionUpdateSignal = defineSignal<[SessionUpdate]>('perdureSessionUpdate');

/** The message id of a workflow's `prompt`. */
export function promptId(runId: string): string {
  return `prompt-${runId}`;
}

export const searchKeys = {
  state: defineSearchAttributeKey('PerdureState', 'KEYWORD'),
  model: defineSearchAttributeKey('PerdureModel', 'KEYWORD'),
  failure: defineSearchAttributeKey('PerdureFailure', 'KEYWORD'),
};

/** The field of a session's memo that lists the messages in its inbox, so that they can be read with no worker. */
export const INBOX_MEMO = 'inbox';
