/** Feishu's events, as those that the core takes. The SDK has merged each one's header and body. */
import { z } from 'zod';
import { type ChatMessage, type Click, type RemoteFile, unknownKind } from '../adapter.js';

export const FORWARDED = '[forwarded] ';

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
  const { text, files, unreadable } = contentOf(id, message.message_type, message.content);
  const named = text.replace(/@(_user_\d+|_all\b|ou_[\da-z]+)/g, (placeholder) => {
    const mention = mentions.find(({ key, id }) => [key, `@${id?.open_id}`].includes(placeholder));
    if (!mention) return placeholder === '@_all' ? '@all' : placeholder;
    return mention.id?.open_id === botId ? '' : `@${mention.name ?? 'someone'}`;
  });
  // A person cannot write a card, but only pass one on.
  const forwarded = message.message_type === 'interactive';
  const event: ChatMessage = {
    kind: 'message',
    id,
    // A thread is known by its first message, since the way into it is to reply to that.
    chat: { id: chat_id, ...(thread_id && { thread: root_id || id }) },
    sender: { id: senderId },
    text: `${forwarded ? FORWARDED : ''}${named}`.trim(),
    files,
    group: message.chat_type !== 'p2p',
    addressed: mentions.some((mention) => mention.id?.open_id === botId),
    ...(forwarded && { forwarded }),
    ...(unreadable && { unreadable }),
  };
  return { event, parent: message.parent_id || undefined };
}

const lookedUp = z.object({
  data: z.object({
    items: z.array(
      z.object({
        sender: z.object({ id: z.string().optional() }).optional(),
        msg_type: z.string().default(''),
        body: z.object({ content: z.string() }).optional(),
      }),
    ),
  }),
});

/** A message that another replies to. */
export interface Original {
  author?: string;
  quoted?: ChatMessage['quoted'];
}

export function originalIn(messageId: string, answer: unknown): Original {
  const { sender, msg_type = '', body } = lookedUp.safeParse(answer).data?.data.items[0] ?? {};
  if (!body) return { author: sender?.id };
  const { text, files } = contentOf(messageId, msg_type, body.content);
  return { author: sender?.id, quoted: { text, files } };
}

/** Undefined for a button that is not ours. */
export function heardClick(given: unknown): Heard | undefined {
  const click = pressed.safeParse(given).data;
  if (!click) return undefined;
  const { payload, thread } = click.action.value;
  const chat = { id: click.context.open_chat_id, ...(thread && { thread }) };
  return { event: { kind: 'click', id: click.event_id, chat, sender: { id: click.operator.open_id }, payload } };
}

const element = z.object({
  tag: z.string(),
  text: z.string().default(''),
  href: z.string().optional(),
  language: z.string().default(''),
  user_id: z.string().default(''),
  emoji_type: z.string().default(''),
  image_key: z.string().optional(),
  file_key: z.string().optional(),
  file_name: z.string().optional(),
});
type Element = z.output<typeof element>;

const post = z.object({ title: z.string().nullish(), content: z.array(z.array(element)) });
const location = z.object({ name: z.string().default(''), latitude: z.string(), longitude: z.string() });

interface Content {
  /** A mention is still its placeholder, such as `@_user_1`. In a post it can be `@` and an `open_id`. */
  text: string;
  files: RemoteFile[];
  unreadable?: string;
}

function contentOf(messageId: string, type: string, json: string): Content {
  const unreadable = {
    text: `[A message of type ${type}, which cannot be read here]`,
    files: [],
    unreadable: unknownKind(type),
  };
  try {
    const rows = rowsOf(type, JSON.parse(json));
    if (!rows) return unreadable;
    const files: RemoteFile[] = [];
    const render = (part: Element): string => {
      const file = fileOf(messageId, part, files.length + 1);
      if (file) files.push(file);
      // In a post, the name shows where the picture stood.
      return file && type === 'post' ? `[${file.name}]` : textOf(part);
    };
    return { text: rows.map((row) => row.map(render).join('')).join('\n'), files };
  } catch {
    return unreadable;
  }
}

/** A post is rows of elements. The simple kinds of message have the fields of one such element. */
function rowsOf(type: string, content: object): Element[][] | undefined {
  const only = (fields: object): Element[][] => [[element.parse({ ...fields, tag: type })]];
  if (['text', 'image', 'file', 'audio', 'media'].includes(type)) return only(content);
  if (type === 'sticker') return only({ text: '[sticker]' });
  if (type === 'location') {
    const { name, latitude, longitude } = location.parse(content);
    return only({ text: `[location ${latitude}, ${longitude}] ${name}` });
  }
  if (type === 'interactive') return only({ text: wordsInCard(content).join('\n') });
  if (type !== 'post') return undefined;
  // A post can be wrapped in its language, such as `zh_cn`.
  const { title, content: rows } = post.parse('content' in content ? content : Object.values(content)[0]);
  return title ? [...only({ text: title }), ...rows] : rows;
}

/** For both schemas of card, and for the reduced form that an event has. A card's pictures cannot be fetched. */
function wordsInCard(node: unknown): string[] {
  return Object.entries(typeof node === 'object' ? (node ?? {}) : {}).flatMap(([key, value]) => {
    if (typeof value === 'string') return /^(title|content|text|href)$/.test(key) && value !== '' ? [value] : [];
    // These hold settings, and what a button sends.
    return /^(config|value|behaviors)$/.test(key) ? [] : wordsInCard(value);
  });
}

function textOf({ tag, text, href, language, user_id, emoji_type }: Element): string {
  if (tag === 'at') return user_id.startsWith('@') ? user_id : `@${user_id} `;
  if (tag === 'a') return href && href !== text ? `[${text}](${href})` : text;
  if (tag === 'code_block') return `\`\`\`${language.toLowerCase()}\n${text.trimEnd()}\n\`\`\``;
  if (tag === 'emotion') return `[${emoji_type}]`;
  return tag === 'hr' ? '---' : text;
}

/** `ref` is the file's path in the API, below that of all messages. Feishu does not give an image's format. */
function fileOf(
  messageId: string,
  { tag, image_key, file_key, file_name }: Element,
  number: number,
): RemoteFile | undefined {
  const ref = (key: string, type: string): string =>
    `${encodeURIComponent(messageId)}/resources/${encodeURIComponent(key)}?type=${type}`;
  if (file_key === undefined) {
    return image_key
      ? { ref: ref(image_key, 'image'), name: `image-${number}.jpg`, mediaType: 'image/jpeg' }
      : undefined;
  }
  if (tag === 'audio') return { ref: ref(file_key, 'file'), name: 'voice.ogg', mediaType: 'audio/ogg' };
  if (tag === 'media')
    return { ref: ref(file_key, 'file'), name: file_name || `video-${number}.mp4`, mediaType: 'video/mp4' };
  return { ref: ref(file_key, 'file'), name: file_name };
}
