/**
 * A session's inbox: each message once, which come next, and which of them are commands.
 *
 * Frozen: histories depend on what this file decides.
 */
import type { InboxMessage } from '../contract/activities.js';
import { INLINE_TEXT_LIMIT } from '../contract/input.js';
import { encodedBytes } from './text.js';

/** A repeat of an older id would count as a new message. */
export const REMEMBERED_MESSAGE_IDS = 1000;

export interface Inbox {
  waiting: InboxMessage[];
  /** The latest ids that were accepted, whether they still wait or not. */
  seen: string[];
}

export type Command =
  { name: 'model'; model: string } | { name: 'compact'; instructions?: string } | { name: 'new' | 'reset' | 'stop' };

type Delivery = { messages: InboxMessage[]; command?: Command };

export function emptyInbox(): Inbox {
  return { waiting: [], seen: [] };
}

/** The inbox must fit in a rollover. There is always room for a repeat, for `/stop`, and for one message. */
export function hasRoomFor({ waiting, seen }: Inbox, message: InboxMessage): boolean {
  if (waiting.length === 0 || seen.includes(message.id)) return true;
  const reserve = parseCommand(message)?.name === 'stop' ? 10_000 : 0;
  return encodedBytes([...waiting, message]) <= INLINE_TEXT_LIMIT + reserve;
}

/** Adds the message unless it is a repeat, and says whether it did. */
export function accept(inbox: Inbox, message: InboxMessage): boolean {
  if (inbox.seen.includes(message.id)) return false;
  inbox.seen = [...inbox.seen, message.id].slice(-REMEMBERED_MESSAGE_IDS);
  inbox.waiting.push(message);
  return true;
}

/** Takes account of the ids that earlier workflows of the session handled. */
export function withoutHandled({ waiting, seen }: Inbox, handled: string[]): Inbox {
  return {
    waiting: waiting.filter(({ id }) => !handled.includes(id)),
    seen: [...new Set([...handled, ...seen])].slice(-REMEMBERED_MESSAGE_IDS),
  };
}

/** Any other text is for the model, even if it starts with a slash, as a path does. */
export function parseCommand({ text, textRef, subagent }: InboxMessage): Command | undefined {
  if (textRef || subagent || text.length > 16_000) return undefined;
  const line = text.trim();
  const model = /^\/(?:model|switch\s+model\s+to)\s+(\S+)$/i.exec(line)?.[1];
  if (model) return { name: 'model', model };
  const compact = /^\/compact(?:\s+(.*))?$/is.exec(line);
  if (compact) return { name: 'compact', instructions: compact[1] };
  const name = (['new', 'reset', 'stop'] as const).find((word) => line.toLowerCase() === `/${word}`);
  return name && { name };
}

/**
 * One command, or a run of messages. A message that asked to wait is passed over during a turn. `/new` and
 * `/reset` wait too, and hold back what follows them, since that is meant for the new conversation.
 */
export function nextDelivery(inbox: readonly InboxMessage[], midTurn: boolean): Delivery | undefined {
  const messages: InboxMessage[] = [];
  for (const message of inbox) {
    const command = parseCommand(message);
    const opensTurn = !midTurn && messages.length === 0;
    if (!opensTurn && (command?.name === 'new' || command?.name === 'reset')) break;
    if (!opensTurn && message.delivery === 'queue') {
      if (midTurn) continue;
      break;
    }
    if (command) return messages.length > 0 ? { messages } : { messages: [message], command };
    messages.push(message);
  }
  return messages.length > 0 ? { messages } : undefined;
}
