/** Checking what goes to a session, and putting in the store what is too large to travel through Temporal. */
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path';
import type { z } from 'zod';
import {
  type Attachment,
  depthProblem,
  INLINE_TEXT_LIMIT,
  MESSAGE_LIMIT,
  type MessageInput,
  MOST_ATTACHMENTS,
  messageInput,
  type SessionInput,
  sessionInput,
} from '../contract/input.js';
import { encodedBytes, grouped, messageOf } from '../policy/text.js';
import { carriedText } from '../store/blobs.js';
import type { Store } from '../store/store.js';
import { InputError, invalidField, invalidInput } from './errors.js';

/** A path, or content with a name. */
export type FileInput = string | { name: string; data: Uint8Array };

export interface Message extends Pick<MessageInput, 'text' | 'delivery' | 'budget' | 'sender'> {
  /** Give one to make sending safe to repeat. */
  id?: string;
  attachments?: FileInput[];
}

/**
 * Encoded bytes of one update. Temporal hands a worker up to ten at once, and the worker repeats them all in a reply that
 * has 2 MB for them. A larger reply terminates the session.
 */
const UPDATE_LIMIT = 200_000;

export function checked<T>(schema: z.ZodType<T>, value: unknown): T {
  const { data, error } = schema.safeParse(value);
  if (error) throw invalidInput(error);
  return data;
}

/** For the argument of an update. */
export function checkedUpdate<T extends object>(schema: z.ZodType<T>, value: unknown): T {
  return within(UPDATE_LIMIT, 'Apart from the text of a message, what is sent at once', checked(schema, value));
}

/** Refuses what Temporal could not carry. A long prompt does not count, unless it cannot go through the store. */
export function checkedInput(given: unknown, prompt: 'by reference' | 'inline' = 'by reference'): SessionInput {
  const input = checked(sessionInput, given);
  const tooDeep = depthProblem(input);
  if (tooDeep) throw new InputError(tooDeep, { field: 'outputSchema' });
  within(INLINE_TEXT_LIMIT, "A session's input", prompt === 'inline' ? input : { ...input, prompt: undefined });
  return input;
}

/** A refusal names the largest field. */
function within<T extends object>(bytes: number, subject: string, value: T): T {
  if (encodedBytes(value) <= bytes) return value;
  const [largest] = Object.entries(value).sort(([, a], [, b]) => encodedBytes(b ?? 0) - encodedBytes(a ?? 0));
  throw invalidField(largest?.[0] ?? 'input', `too large. ${subject} is limited to ${grouped(bytes)} bytes.`);
}

export function checkSessionId(id: string): string {
  if (/^[^\p{Cc}\p{Cs}]+$/u.test(id) && id.trim() === id && Buffer.byteLength(id) <= 200) return id;
  throw new InputError('A session id is 1 to 200 bytes, with no control characters and no space at either end.');
}

export function newSessionId(): string {
  return randomUUID().slice(-12);
}

export async function prepareMessage(
  store: Store,
  session: string,
  { id = randomUUID(), attachments = [], ...rest }: Message,
): Promise<MessageInput> {
  const message = checked(messageInput, { id, ...rest });
  if (Buffer.byteLength(message.text) > MESSAGE_LIMIT) {
    throw invalidField('text', `too large. A message is limited to ${grouped(MESSAGE_LIMIT)} bytes.`);
  }
  if (attachments.length > MOST_ATTACHMENTS) {
    throw invalidField('attachments', `too many. A message is limited to ${MOST_ATTACHMENTS}.`);
  }
  const stored: Attachment[] = [];
  for (const file of attachments) stored.push(await putFile(store, session, file));
  if (stored.length > 0) message.attachments = stored;
  return checkedUpdate(messageInput, { ...message, ...(await carriedText(store, session, message.text)) });
}

async function putFile(store: Store, session: string, file: FileInput): Promise<Attachment> {
  if (typeof file !== 'string') return { name: file.name, ref: (await store.putBlob(session, file.data)).ref };
  const problem = await stat(file).then((found) => !found.isFile() && 'it is not a file', messageOf);
  if (problem) throw new InputError(`Cannot attach ${file}: ${problem}.`, { field: 'attachments' });
  return { name: basename(file), ref: (await store.putBlob(session, createReadStream(file))).ref };
}
