/** Telegram's updates, as the events that the core takes. */
import { z } from 'zod';
import type { Chat, ChatMessage, Click, RemoteFile, Sender } from '../../contract/chats.js';
import { refusedEdit, unknownKind } from '../adapter.js';
import { richText } from './rich.js';

/** The fields that make a message a notice of Telegram's, though a person is named as its sender. */
const NOTICE =
  /^(new_chat|left_chat|delete_chat|chat_(owner|background)|(super|)group_chat|channel_chat|community_chat|migrate|pinned|message_auto_delete|(general_|)forum_topic|video_chat|giveaway_(created|completed)|boost|proximity|write_access|connected_website|managed_bot|poll_option|checklist_tasks|suggested_post_(approv|declined|paid|refunded)|\w+_price_changed)/;
/** The fields that any kind of message may have. */
const COMMON = /^(message_|from$|date$|chat$|is_|has_|sender_|reply_|forward_|external_reply|quote|via_bot|effect_id)/;

export const user = z.object({
  id: z.number(),
  is_bot: z.boolean().optional(),
  first_name: z.string().optional(),
  username: z.string().optional(),
});
export type User = z.output<typeof user>;

const file = z.object({
  file_id: z.string(),
  file_name: z.string().optional(),
  mime_type: z.string().optional(),
  file_size: z.number().optional(),
});

const entities = z.array(
  z.object({ type: z.string(), offset: z.number(), length: z.number(), url: z.string().optional() }),
);

const place = z.object({
  chat: z.object({ id: z.number(), type: z.string() }),
  message_thread_id: z.number().optional(),
  is_topic_message: z.boolean().optional(),
});

const envelope = place.extend({
  message_id: z.number(),
  edit_date: z.number().optional(),
  from: user.optional(),
  media_group_id: z.string().optional(),
  sender_chat: z.unknown().optional(),
  forward_origin: z.unknown().optional(),
  reply_to_message: z.looseObject({ from: user.optional(), forum_topic_created: z.unknown().optional() }).optional(),
  /** The part of that message which the sender picked, or of one in another chat. */
  quote: z.object({ text: z.string() }).optional(),
  external_reply: z.unknown().optional(),
});

const content = z.object({
  rich_message: z.object({ blocks: z.array(z.unknown()) }).optional(),
  text: z.string().optional(),
  caption: z.string().optional(),
  entities: entities.optional(),
  caption_entities: entities.optional(),
  photo: z.array(file).optional(),
  voice: file.optional(),
  audio: file.optional(),
  video: file.optional(),
  video_note: file.optional(),
  document: file.optional(),
  animation: file.optional(),
  live_photo: file.extend({ photo: z.array(file).optional() }).optional(),
  dice: z.object({ emoji: z.string(), value: z.number() }).optional(),
  venue: z.object({ title: z.string(), address: z.string() }).optional(),
  checklist: z.object({ title: z.string(), tasks: z.array(z.object({ text: z.string() })) }).optional(),
  sticker: z.object({ emoji: z.string().optional() }).optional(),
  location: z.object({ latitude: z.number(), longitude: z.number() }).optional(),
  contact: z.object({ first_name: z.string(), phone_number: z.string() }).optional(),
  poll: z.object({ question: z.string(), options: z.array(z.object({ text: z.string() })) }).optional(),
});
type Content = z.output<typeof content>;

const update = z.object({
  message: envelope.loose().optional(),
  edited_message: envelope.loose().optional(),
  callback_query: z.object({ id: z.string(), from: user, data: z.string(), message: place }).optional(),
});

export function albumOf(given: unknown): string | undefined {
  const { chat, media_group_id } = update.safeParse(given).data?.message ?? {};
  return media_group_id && `${chat?.id} ${media_group_id}`;
}

/** An album is one message, since only one of its files has the caption, and with it any mention of the bot. */
export function eventsOf(updates: unknown[], bot: User): (ChatMessage | Click)[] {
  const events = new Map<string | number, ChatMessage | Click>();
  for (const [index, given] of updates.entries()) {
    const event = eventOf(given, bot);
    const key = albumOf(given) ?? index;
    const earlier = events.get(key);
    if (event)
      events.set(key, earlier?.kind === 'message' && event.kind === 'message' ? joined(earlier, event) : event);
  }
  return [...events.values()];
}

/** It has the later id, so that an album that has grown since a first delivery is not taken for a repeat. */
function joined(earlier: ChatMessage, later: ChatMessage): ChatMessage {
  return {
    ...later,
    text: `${earlier.text}\n${later.text}`.trim(),
    files: [...earlier.files, ...later.files],
    addressed: earlier.addressed || later.addressed,
    quoted: earlier.quoted ?? later.quoted,
    unreadable: earlier.unreadable && later.unreadable,
  };
}

/** Undefined for what no person wrote or pressed. */
export function eventOf(given: unknown, bot: User): ChatMessage | Click | undefined {
  const { message, edited_message: edited, callback_query: click } = update.safeParse(given).data ?? {};
  if (click) {
    return {
      kind: 'click',
      id: click.id,
      chat: chatOf(click.message),
      sender: senderOf(click.from),
      payload: click.data,
    };
  }
  if (message) return chatMessageOf(message, bot);
  // A live location is edited each time that it moves.
  if (!edited?.edit_date || edited.location) return undefined;
  const event = chatMessageOf(edited, bot);
  return event && refusedEdit(event, edited.edit_date);
}

function chatMessageOf(message: z.output<typeof envelope>, bot: User): ChatMessage | undefined {
  // One who writes in the name of a group or a channel has a dummy in `from`.
  if (!message.from || message.from.is_bot || message.sender_chat) return undefined;

  const fields = Object.keys(message);
  const { text: written, files } = read(message);
  const isEmpty = written === '' && files.length === 0;
  if (isEmpty && fields.some((field) => NOTICE.test(field))) return undefined;

  const forwarded = message.forward_origin !== undefined;
  // A mention in a forwarded message is its author's, and does not address the bot.
  const text = forwarded ? written : written.replace(new RegExp(`(?<=^|\\W|^/\\w+)@${bot.username}\\b`, 'gi'), '');
  // Every message in a topic counts as a reply to the one that opened the topic.
  const repliedTo = message.reply_to_message?.forum_topic_created ? undefined : message.reply_to_message;
  const original = read(repliedTo ?? message.external_reply);
  const quoted = { ...original, text: message.quote?.text ?? original.text };
  return {
    kind: 'message',
    id: String(message.message_id),
    chat: chatOf(message),
    sender: senderOf(message.from),
    text: `${forwarded ? '[forwarded] ' : ''}${text}`.trim(),
    files,
    group: message.chat.type !== 'private',
    addressed: text !== written || repliedTo?.from?.id === bot.id,
    ...(forwarded && { forwarded }),
    ...((quoted.text !== '' || quoted.files.length > 0) && { quoted }),
    ...(isEmpty && { unreadable: unknownKind(fields.findLast((field) => !COMMON.test(field)) ?? 'empty') }),
  };
}

/** Empty for a kind of message that is not known, or not in its known shape. */
function read(message: unknown): { text: string; files: RemoteFile[] } {
  const found = content.safeParse(message).data ?? {};
  if (!found.rich_message) return { text: textOf(found), files: filesOf(found) };
  const files: RemoteFile[] = [];
  const text = richText(found.rich_message.blocks, (block) => {
    const inBlock = filesOf(
      content.safeParse({ ...block, caption: undefined, text: undefined, voice: block.voice_note }).data ?? {},
    );
    files.push(...inBlock);
    return inBlock[0]?.name;
  });
  return { text, files };
}

function chatOf({ chat, is_topic_message, message_thread_id }: z.output<typeof place>): Chat {
  return { id: String(chat.id), ...(is_topic_message && { thread: String(message_thread_id) }) };
}

function senderOf({ id, first_name, username }: User): Sender {
  return { id: String(id), name: first_name ?? username };
}

/** The address behind a link is not in the text, so it is put there. */
function textOf(found: Content): string {
  const { text, caption, entities, caption_entities, sticker, location, venue, contact, poll, dice, checklist } = found;
  if (sticker) return `[sticker ${sticker.emoji ?? ''}]`;
  if (location) {
    return `[location ${location.latitude}, ${location.longitude}]${venue ? ` ${venue.title}, ${venue.address}` : ''}`;
  }
  if (dice) return `[dice ${dice.emoji} ${dice.value}]`;
  if (checklist)
    return [`[checklist ${checklist.title}]`, ...checklist.tasks.map((task) => `- ${task.text}`)].join('\n');
  if (contact) return `[contact ${contact.first_name}, ${contact.phone_number}]`;
  if (poll) return `[poll ${[poll.question, ...poll.options.map((option) => option.text)].join(' | ')}]`;
  return (entities ?? caption_entities ?? [])
    .filter(({ type }) => type === 'text_link')
    .map(({ offset, length, url }) => ({ end: offset + length, url }))
    .reduceRight((all, { end, url }) => `${all.slice(0, end)} (${url})${all.slice(end)}`, text ?? caption ?? '');
}

function filesOf({ photo, voice, audio, video, video_note, document, animation, live_photo }: Content): RemoteFile[] {
  const described = (found: z.output<typeof file> | undefined, name: string, mediaType?: string): RemoteFile[] =>
    found
      ? [
          {
            ref: found.file_id,
            name: found.file_name ?? name,
            mediaType: found.mime_type ?? mediaType,
            bytes: found.file_size,
          },
        ]
      : [];
  return [
    // A photo comes in several sizes, the largest last.
    ...described((photo ?? live_photo?.photo)?.at(-1), 'photo.jpg', 'image/jpeg'),
    // Telegram's own name for it ends in `.oga`, which some transcription services refuse.
    ...described(voice, 'voice.ogg', 'audio/ogg'),
    ...described(audio, 'audio.mp3', 'audio/mpeg'),
    ...described(video ?? video_note ?? live_photo, 'video.mp4', 'video/mp4'),
    // An animation is in `document` too, except in a rich message.
    ...described(document ?? animation, 'document'),
  ];
}
