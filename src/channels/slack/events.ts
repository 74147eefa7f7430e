/** Slack's messages and button presses, as the events that the core takes. A message's id is its time, `ts`. */
import { z } from 'zod';
import type { Chat, ChatMessage, Click } from '../adapter.js';
import { file, remoteFileOf } from './files.js';
import { fromMrkdwn } from './mrkdwn.js';

/** The other subtypes are edits, and notices such as that somebody has joined. */
const WRITTEN = ['', 'file_share', 'thread_broadcast', 'me_message'];
const SLACKBOT = 'USLACKBOT';

const optional = z.string().nullish();
const placed = z.object({ ts: z.string().regex(/^\d+\.\d+$/), thread_ts: optional });

export const message = placed.extend({
  subtype: optional,
  user: optional,
  bot_id: optional,
  text: optional,
  parent_user_id: optional,
  latest_reply: optional,
  files: z.array(file).nullish(),
  /** What is forwarded, among previews of links. */
  attachments: z.array(z.object({ is_share: z.boolean().nullish(), text: optional })).nullish(),
});
export type Message = z.output<typeof message> & { channel: string };

const announced = z.object({ event: z.looseObject({ type: z.enum(['message', 'app_mention']) }) });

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
  return event && { ...message.parse(event), channel: z.string().parse(event.channel) };
}

/** Undefined for what no person wrote. */
export function chatMessageOf(given: Message, botId: string): ChatMessage | undefined {
  const { ts, channel, user, bot_id, subtype } = given;
  if (!user || bot_id || user === botId || user === SLACKBOT || !WRITTEN.includes(subtype ?? '')) return undefined;

  const own = given.text ?? '';
  const forwarded = (given.attachments ?? []).filter((it) => it.is_share).map((it) => `[forwarded] ${it.text ?? ''}`);
  return {
    kind: 'message',
    id: ts,
    chat: chatOf(channel, given),
    sender: { id: user },
    text: fromMrkdwn([own, ...forwarded].join('\n'), botId).trim(),
    files: (given.files ?? []).map(remoteFileOf),
    // Neither history nor an `app_mention` gives the channel's type, but its id does.
    group: !channel.startsWith('D'),
    addressed: own.includes(`<@${botId}>`) || own.includes(`<@${botId}|`) || given.parent_user_id === botId,
  };
}

export function clickIn(payload: unknown): Click | undefined {
  const press = buttonPress.safeParse(payload).data;
  if (!press) return undefined;
  const { user, channel, actions } = press;
  return {
    kind: 'click',
    id: `${user.id}-${actions[0].action_ts}`,
    chat: chatOf(channel.id, press.message),
    sender: { id: user.id, name: user.username },
    payload: actions[0].value,
  };
}

/** A message that has replies names itself as its thread, but was written in the channel. */
function chatOf(id: string, { ts, thread_ts }: z.output<typeof placed>): Chat {
  return thread_ts && thread_ts !== ts ? { id, thread: thread_ts } : { id };
}
