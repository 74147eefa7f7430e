/** Discord's messages and interactions, as the events that the core takes. A thread is a channel with its own id. */
import { z } from 'zod';
import { type ChatMessage, type Click, type RemoteFile, refusedEdit, type Sender, unknownKind } from '../adapter.js';

/** A plain message and a reply. The other types up to the last known one are notices, such as that of a pin. */
const WRITTEN = [0, 19];
const LAST_KNOWN_TYPE = 46;
const WITHHELD =
  'Discord shows me a message in a server only if it pings me. Leave the ping on in a reply, and mention me, not my role.';
const NOT_SHOWN = '[Discord did not show its content.]';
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

const optional = z.string().nullish();

const body = z.object({
  content: z.string().default(''),
  attachments: z.array(attachment).default([]),
  sticker_items: z.array(z.object({ name: z.string() })).default([]),
  embeds: z.array(z.object({ type: optional, title: optional, description: optional })).default([]),
  poll: z
    .object({
      question: z.object({ text: optional }),
      answers: z.array(z.object({ poll_media: z.object({ text: optional }) })),
    })
    .nullish(),
});
type Body = z.output<typeof body>;

const envelope = z.object({
  id: snowflake,
  type: z.number().default(0),
  channel_id: snowflake,
  guild_id: snowflake.optional(),
  edited_timestamp: optional,
  author: user,
  mentions: z.array(user).default([]),
  mention_roles: z.array(z.string()).default([]),
});

/** `message_snapshots` is what is forwarded. */
const content = body.extend({ message_snapshots: z.array(z.object({ message: body })).default([]) });
type Content = z.output<typeof content>;

const whole = envelope.extend({
  ...content.shape,
  referenced_message: content.extend({ id: snowflake.optional(), author: user }).nullish(),
});

/** Content of an unknown shape counts as none, and is refused. To fail on it would hold up every later message. */
export const message = whole.or(envelope.transform((bare) => whole.parse(bare)));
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

export const guild = z.object({
  roles: z.array(z.object({ id: snowflake, tags: z.object({ bot_id: snowflake.optional() }).nullish() })),
});

export interface Bot {
  id: string;
  /** Each server gives the bot a role of its own name, which people pick by mistake. */
  roles: Set<string>;
}

/** Undefined for what no person wrote. */
export function chatMessageOf(given: Message, bot: Bot): ChatMessage | undefined {
  const { id, type, channel_id, author, mentions, referenced_message: repliedTo } = given;
  if (author.bot || (type <= LAST_KNOWN_TYPE && !WRITTEN.includes(type))) return undefined;

  const written = textOf(given);
  const own = written.replace(/<@[!&]?(\d+)>/g, (mention, userId: string) => {
    const named = mentions.find((mentioned) => mentioned.id === userId);
    return userId === bot.id || bot.roles.has(userId) ? '' : named ? `@${senderOf(named).name}` : mention;
  });
  const forwarded = forwardedIn(given);
  const files = filesOf(channel_id, id, attachmentsOf(given));
  const group = given.guild_id !== undefined;
  const pinged = new RegExp(`<@!?${bot.id}>`).test(written) || mentions.some((mentioned) => mentioned.id === bot.id);
  const isEmpty = written === '' && forwarded.length + files.length === 0;
  const unreadable = isEmpty && group && !pinged ? WITHHELD : unknownKind(`type ${type}`);
  return {
    kind: 'message',
    id,
    chat: { id: channel_id },
    sender: senderOf(author),
    text: [own, ...forwarded].join('\n').trim(),
    files,
    group,
    addressed: pinged || repliedTo?.author.id === bot.id || given.mention_roles.some((role) => bot.roles.has(role)),
    ...(forwarded.length > 0 && { forwarded: true }),
    ...(repliedTo && { quoted: quotationOf(channel_id, repliedTo) }),
    ...((isEmpty || type > LAST_KNOWN_TYPE) && { unreadable }),
  };
}

/** Undefined for an update that no person made, such as the preview that Discord adds to a link. */
export function editOf(update: unknown, bot: Bot): ChatMessage | undefined {
  const edited = message.safeParse(update).data;
  if (!edited?.edited_timestamp) return undefined;
  const event = chatMessageOf(edited, bot);
  return event && refusedEdit(event, edited.edited_timestamp);
}

function quotationOf(channelId: string, original: NonNullable<Message['referenced_message']>): ChatMessage['quoted'] {
  const text = [textOf(original), ...forwardedIn(original)].join('\n').trim();
  const files = original.id ? filesOf(channelId, original.id, attachmentsOf(original)) : [];
  return { text: text === '' && files.length === 0 ? NOT_SHOWN : text, files };
}

function forwardedIn({ message_snapshots }: Content): string[] {
  return message_snapshots.map(({ message }) => `[forwarded] ${textOf(message)}`);
}

/** An embed that is not `rich` is only the preview of a link in the text. */
function textOf({ content, sticker_items, embeds, poll }: Body): string {
  return [
    content,
    ...sticker_items.map(({ name }) => `[sticker ${name}]`),
    ...embeds.filter(({ type }) => type === 'rich').flatMap(({ title, description }) => [title, description]),
    poll && `[poll ${[poll.question.text, ...poll.answers.map(({ poll_media }) => poll_media.text)].join(' | ')}]`,
  ]
    .filter(Boolean)
    .join('\n');
}

/** A file's address expires, so it is looked up again when it is needed. */
function filesOf(channelId: string, messageId: string, attachments: Body['attachments']): RemoteFile[] {
  return attachments.map((file) => ({
    ref: `${channelId}/${messageId}/${file.id}`,
    name: file.filename,
    mediaType: file.content_type?.split(';')[0],
    bytes: file.size,
  }));
}

export function clickOf({ id, channel_id, data, member, user }: z.output<typeof buttonPress>): Click | undefined {
  const presser = member?.user ?? user;
  return presser && { kind: 'click', id, chat: { id: channel_id }, sender: senderOf(presser), payload: data.custom_id };
}

export function attachmentsOf({ attachments, message_snapshots }: Content): z.output<typeof attachment>[] {
  return [...attachments, ...message_snapshots.flatMap(({ message }) => message.attachments)];
}

function senderOf({ id, global_name, username }: User): Sender {
  return { id, name: global_name ?? username };
}
