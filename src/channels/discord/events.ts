/** Discord's messages and interactions, as the events that the core takes. A thread is a channel with its own id. */
import { z } from 'zod';
import type { ChatMessage, Click, Sender } from '../../contract/chats.js';

/** A plain message and a reply. The other types are notices, such as that of a pin. */
const WRITTEN = [0, 19];
const BUTTON_PRESS = 3;

export const snowflake = z.string().regex(/^\d+$/);

export const user = z.object({
  id: snowflake,
  username: z.string(),
  global_name: z.string().nullish(),
  bot: z.boolean().optional(),
});
type User = z.output<typeof user>;

const attachment = z.object({
  id: snowflake,
  url: z.string(),
  filename: z.string(),
  content_type: z.string().optional(),
  size: z.number().optional(),
});

const body = z.object({ content: z.string().default(''), attachments: z.array(attachment).default([]) });

export const message = body.extend({
  id: snowflake,
  type: z.number().default(0),
  channel_id: snowflake,
  guild_id: snowflake.optional(),
  author: user,
  mentions: z.array(user).default([]),
  referenced_message: z.object({ author: user }).nullish(),
  /** What is forwarded. */
  message_snapshots: z.array(z.object({ message: body })).default([]),
  sticker_items: z.array(z.object({ name: z.string() })).default([]),
});
export type Message = z.output<typeof message>;

export const buttonPress = z.object({
  id: snowflake,
  type: z.literal(BUTTON_PRESS),
  token: z.string(),
  channel_id: snowflake,
  data: z.object({ custom_id: z.string() }),
  member: z.object({ user }).optional(),
  user: user.optional(),
});

/** Undefined for what no person wrote. */
export function chatMessageOf(given: Message, botId: string): ChatMessage | undefined {
  const { id, channel_id, author, content, mentions } = given;
  if (author.bot || !WRITTEN.includes(given.type)) return undefined;

  const own = content.replace(/<@!?(\d+)>/g, (mention, userId: string) => {
    const named = mentions.find((mentioned) => mentioned.id === userId);
    return userId === botId ? '' : named ? `@${senderOf(named).name}` : mention;
  });
  const forwarded = given.message_snapshots.map(({ message }) => `[forwarded] ${message.content}`);
  const stickers = given.sticker_items.map(({ name }) => `[sticker ${name}]`);
  const text = [own, ...forwarded, ...stickers].join('\n').trim();
  const files = attachmentsOf(given).map((file) => ({
    // The file's address expires, so it is looked up again when it is needed.
    ref: `${channel_id}/${id}/${file.id}`,
    name: file.filename,
    mediaType: file.content_type?.split(';')[0],
    bytes: file.size,
  }));
  if (content === '' && text === '' && files.length === 0) return undefined;
  return {
    kind: 'message',
    id,
    chat: { id: channel_id },
    sender: senderOf(author),
    text,
    files,
    group: given.guild_id !== undefined,
    addressed: new RegExp(`<@!?${botId}>`).test(content) || given.referenced_message?.author.id === botId,
  };
}

export function clickOf({ id, channel_id, data, member, user }: z.output<typeof buttonPress>): Click | undefined {
  const presser = member?.user ?? user;
  return presser && { kind: 'click', id, chat: { id: channel_id }, sender: senderOf(presser), payload: data.custom_id };
}

export function attachmentsOf({ attachments, message_snapshots }: Message): z.output<typeof attachment>[] {
  return [...attachments, ...message_snapshots.flatMap(({ message }) => message.attachments)];
}

function senderOf({ id, global_name, username }: User): Sender {
  return { id, name: global_name ?? username };
}
