/** Which waiting messages come next, and which of them are commands. */
import type { InboxMessage } from '../contract/activities.js';

export type Command =
  { name: 'model'; model: string } | { name: 'compact'; instructions?: string } | { name: 'new' | 'reset' | 'stop' };

export type Delivery = { messages: InboxMessage[]; command?: Command };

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
