/** Feishu's events, as those that the core takes. The SDK has merged each one's header and body. */
import { z } from 'zod';
import type { ChatMessage, Click } from '../adapter.js';
import { contentOf } from './content.js';

const user = z.object({ open_id: z.string().nullish() });

const received = z.object({
  sender: z.object({ sender_type: z.string(), sender_id: user.nullish() }),
  message: z.object({
    message_id: z.string(),
    chat_id: z.string(),
    chat_type: z.string(),
    message_type: z.string(),
    content: z.string(),
    thread_id: z.string().nullish(),
    root_id: z.string().nullish(),
    parent_id: z.string().nullish(),
    mentions: z.array(z.object({ key: z.string(), name: z.string().nullish(), id: user.nullish() })).nullish(),
  }),
});

const pressed = z.object({
  event_id: z.string(),
  operator: z.object({ open_id: z.string() }),
  context: z.object({ open_chat_id: z.string() }),
  action: z.object({ value: z.object({ payload: z.string(), thread: z.string().optional() }) }),
});

export interface Heard {
  event: ChatMessage | Click;
  /** The id of the message that it replies to. The event does not say whose that is. */
  parent?: string;
}

/** Undefined for what no person wrote. */
export function heardMessage(given: unknown, botId: string): Heard | undefined {
  const { sender, message } = received.safeParse(given).data ?? {};
  const senderId = sender?.sender_type === 'user' && sender.sender_id?.open_id;
  if (!message || !senderId || message.message_type === 'system') return undefined;

  const { message_id: id, chat_id, thread_id, root_id } = message;
  const mentions = message.mentions ?? [];
  const { text, files } = contentOf(id, message.message_type, message.content);
  const named = text.replace(/@(_user_\d+|_all\b|ou_[\da-z]+)/g, (placeholder) => {
    const mention = mentions.find(({ key, id }) => [key, `@${id?.open_id}`].includes(placeholder));
    if (!mention) return placeholder === '@_all' ? '@all' : placeholder;
    return mention.id?.open_id === botId ? '' : `@${mention.name ?? 'someone'}`;
  });
  const event: ChatMessage = {
    kind: 'message',
    id,
    // A thread is known by its first message, since the way into it is to reply to that.
    chat: { id: chat_id, ...(thread_id && { thread: root_id || id }) },
    sender: { id: senderId },
    text: named.trim(),
    files,
    group: message.chat_type !== 'p2p',
    addressed: mentions.some((mention) => mention.id?.open_id === botId),
  };
  return { event, parent: message.parent_id || undefined };
}

/** Undefined for a button that is not ours. */
export function heardClick(given: unknown): Heard | undefined {
  const click = pressed.safeParse(given).data;
  if (!click) return undefined;
  const { payload, thread } = click.action.value;
  const chat = { id: click.context.open_chat_id, ...(thread && { thread }) };
  return { event: { kind: 'click', id: click.event_id, chat, sender: { id: click.operator.open_id }, payload } };
}
