/** Parsing what callers send. A mistake fails the workflow or the update at once: it never leaves a task retrying. */
import { ApplicationFailure } from '@temporalio/workflow';
import type { z } from 'zod';
import {
  depthProblem,
  describeIssues,
  faultyField,
  INLINE_TEXT_LIMIT,
  type MessageInput,
  messageInput,
} from '../contract/input.js';
import { modelId } from '../contract/models.js';
import { hasRoomFor, type Inbox, parseCommand } from '../policy/inbox.js';
import { encodedBytes, grouped } from '../policy/text.js';
import { patched } from './patches.js';

export function parsed<T extends object>(schema: z.ZodType<T>, given: unknown): T {
  const { data, error } = schema.safeParse(given);
  if (error) throw invalid(describeIssues(error), faultyField(error));
  // Only a session's input can be this deep, so an update's validator, which may not call `patched`, never does.
  const tooDeep = depthProblem(data);
  if (tooDeep && patched('input-depth-limit')) throw invalid(tooDeep, 'outputSchema');
  if (encodedBytes(data) <= INLINE_TEXT_LIMIT) return data;
  const [largest] = Object.entries(data).sort(([, a], [, b]) => encodedBytes(b ?? 0) - encodedBytes(a ?? 0));
  throw invalid(
    `${largest?.[0]}: too large. Temporal carries ${grouped(INLINE_TEXT_LIMIT)} bytes of input; Perdure's client sends more through the store.`,
    largest?.[0],
  );
}

export function checkMessage(given: unknown, inbox: Inbox): MessageInput {
  const message = parsed(messageInput, given);
  const command = parseCommand(message);
  const problem = command?.name === 'model' && modelId.safeParse(command.model).error;
  if (problem) throw invalid(`text: ${describeIssues(problem)}`, 'text');
  if (!hasRoomFor(inbox, message)) {
    throw ApplicationFailure.nonRetryable(
      'The inbox is full. Send again when the session has taken up some of it.',
      'InboxFull',
    );
  }
  return message;
}

/** The `field` at fault goes in the failure's details, where the service finds it. */
export function invalid(message: string, field?: string): ApplicationFailure {
  return ApplicationFailure.nonRetryable(message, 'InvalidInput', ...(field ? [{ field }] : []));
}
