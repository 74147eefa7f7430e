/** Slack's messages and button presses, as the events that the core takes. A message's id is its time, `ts`. */
import { z } from 'zod';
import { type ChatMessage, type Click, refusedEdit, unknownKind } from '../adapter.js';
import { file, remoteFileOf } from './files.js';
import { fromMrkdwn } from './mrkdwn.js';

const WRITTEN = ['', 'file_share', 'thread_broadcast', 'me_message'];
/** The subtypes of notices, such as that somebody has joined. */
const NOTICE =
  /^(channel_|group_|message_|bot_|app_|assistant_|file_(?!share$)|slackbot_|tabbed_canvas_|(un)?pinned_item|reminder_|ekm_|huddle_|sh_room_|tombstone|joiner_)/;
const SLACKBOT = 'USLACKBOT';

const optional = z.string().nullish();
const placed = z.object({ ts: z.string().regex(/^\d+\.\d+$/), thread_ts: optional });

/** A table is the one block whose words are not in the message's text. */
const block = z.object({ rows: z.array(z.array(z.unknown())).optional().catch(undefined) });

const envelope = placed.extend({
  subtype: optional,
  user: optional,
  bot_id: optional,
  text: optional,
  parent_user_id: optional,
  latest_reply: optional,
});

const whole = envelope.extend({
  files: z.array(file).nullish(),
  /** What is forwarded, and tables, among previews of links. */
  attachments: z
    .array(
      z.object({
        is_share: z.boolean().nullish(),
        text: optional,
        files: z.array(file).nullish(),
        blocks: z.array(block).nullish(),
      }),
    )
    .nullish(),
  blocks: z.array(block).nullish(),
});

/** One with content of an unknown shape is refused. To fail on it would hold up every later message. */
export const message = whole.or(
  envelope.transform((bare) =>
    whole.parse({ ...bare, subtype: NOTICE.test(bare.subtype ?? '') ? bare.subtype : 'unknown content' }),
  ),
);
/** `editedAt` is set where the news is an edit. In history, a message that was edited is simply a message. */
export type Message = z.output<typeof message> & { channel: string; editedAt?: string };

const revised = z.looseObject({ text: optional, edited: z.object({ ts: z.string() }).nullish() });
const announced = z.object({
  event: revised.extend({
    type: z.enum(['message', 'app_mention']),
    message: revised.optional(),
    previous_message: revised.optional(),
  }),
});

const buttonPress = z.object({
  type: z.literal('block_actions'),
  user: z.object({ id: z.string(), username: z.string().optional() }),
  channel: z.object({ id: z.string() }),
  message: placed,
  actions: z.tuple([z.object({ value: z.string(), action_ts: z.string() })]),
});

/** Undefined for an envelope that is about something else. A mention comes in two, once as each type. */
export function messageIn(payload: unknown): Message | undefined {
  const event = announced.safeParse(payload).data?.event;
  if (!event) return undefined;
  const changed = event.subtype === 'message_changed' ? event.message : undefined;
  // A link's preview, and a reply in its thread, change a message too.
  if (changed && (!changed.edited || changed.text === event.previous_message?.text)) return undefined;
  const current = changed ?? event;
  return { ...message.parse(current), channel: z.string().parse(event.channel), editedAt: current.edited?.ts };
}

/**
 * Undefined for what no person wrote. `earlier` holds the messages before it in its thread, the first included.
 *
 * In a channel, a mention begins a thread, and the thread is the session. A thread under a message of the bot's belongs
 * to the session that posted that message.
 */
export function chatMessageOf(given: Message, botId: string, earlier: Message[] = []): ChatMessage | undefined {
  const { ts, channel, user, bot_id } = given;
  const subtype = given.subtype ?? '';
  if (!user || bot_id || user === botId || user === SLACKBOT || NOTICE.test(subtype)) return undefined;

  const mentions = ({ text }: Message): boolean => [`<@${botId}>`, `<@${botId}|`].some((it) => text?.includes(it));
  const [head] = earlier;
  // Neither history nor an `app_mention` gives the channel's type, but its id does.
  const group = !channel.startsWith('D');
  const isUnderBot = (head?.user ?? given.parent_user_id) === botId;
  const thread = isUnderBot ? undefined : (threadOf(given) ?? (group ? ts : undefined));
  // A thread that began with the bot is its own. In another it hears a mention, and the message after its own.
  const isOwnThread = isUnderBot || (head !== undefined && mentions(head));
  // The session has seen the first message if it was for the bot, or once the bot has spoken in the thread.
  const isHeadNew = head && !mentions(head) && !earlier.slice(1).some((it) => it.user === botId);
  const { text, files, forwarded } = contentOf(given, botId);
  const isEmpty = !given.text && text === '' && files.length === 0;
  const quoted = isHeadNew && contentOf(head, botId);
  const event: ChatMessage = {
    kind: 'message',
    id: ts,
    chat: { id: channel, ...(thread && { thread }) },
    sender: { id: user },
    text,
    files,
    group,
    addressed: mentions(given) || isOwnThread || earlier.at(-1)?.user === botId,
    ...(forwarded && { forwarded }),
    ...(quoted && { quoted: { text: quoted.text, files: quoted.files } }),
    ...((isEmpty || !WRITTEN.includes(subtype)) && { unreadable: unknownKind(subtype || 'without text') }),
  };
  return given.editedAt ? refusedEdit(event, given.editedAt) : event;
}

function contentOf(given: Message, botId: string): Pick<ChatMessage, 'text' | 'files' | 'forwarded'> {
  const attachments = given.attachments ?? [];
  const shared = attachments.filter(({ is_share }) => is_share);
  const rows = [given, ...attachments].flatMap(({ blocks }) => blocks ?? []).flatMap(({ rows = [] }) => rows);
  const written = [given.text ?? '', ...shared.map(({ text }) => `[forwarded] ${text ?? ''}`)].join('\n');
  return {
    text: [fromMrkdwn(written, botId), ...rows.map((row) => `| ${row.map(wordsIn).join(' | ')} |`)].join('\n').trim(),
    files: [given, ...shared].flatMap(({ files }) => files ?? []).map(remoteFileOf),
    forwarded: shared.length > 0,
  };
}

function wordsIn(element: unknown): string {
  const { type, elements, text, value, url, fallback, name, user_id, channel_id } = Object(element);
  if (Array.isArray(elements)) return elements.map(wordsIn).join(/^rich_text(_list)?$/.test(type) ? ' ' : '');
  if (type === 'emoji') return `:${name}:`;
  if (type === 'link' && text && text !== url) return `[${text}](${url})`;
  if (user_id || channel_id) return user_id ? `@${user_id}` : `#${channel_id}`;
  return String(text ?? value ?? url ?? fallback ?? '');
}

export function clickIn(payload: unknown): Click | undefined {
  const press = buttonPress.safeParse(payload).data;
  if (!press) return undefined;
  const { user, channel, actions } = press;
  const thread = threadOf(press.message);
  return {
    kind: 'click',
    id: `${user.id}-${actions[0].action_ts}`,
    chat: { id: channel.id, ...(thread && { thread }) },
    sender: { id: user.id, name: user.username },
    payload: actions[0].value,
  };
}

/** A message that has replies names itself as its thread, but was written in the channel. */
export function threadOf({ ts, thread_ts }: z.output<typeof placed>): string | undefined {
  return thread_ts && thread_ts !== ts ? thread_ts : undefined;
}
