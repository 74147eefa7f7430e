/** The Telegram adapter. It long-polls, so it needs no public address. Telegram has no idempotency key for a send. */
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import type { TelegramSettings } from '../../config/channels.js';
import { type ChannelAdapter, ChannelError, type Chat, type ChatMessage, type Listener } from '../adapter.js';
import { BotApi } from './api.js';
import { toHtml, visibleLength, withoutMentions } from './html.js';
import { albumOf, eventsOf, user } from './updates.js';

const LONGEST_MESSAGE = 4096;
const POLL_SECONDS = 25;
/** An album comes as an update for each file, and nothing marks the last. It is whole once none has come for this long. */
const ALBUM_PAUSE_MS = 1000;
const REMEMBERED_MESSAGES = 500;

const updates = z.array(z.looseObject({ update_id: z.number() }));
const sent = z.object({ message_id: z.number() });
const located = z.object({ file_path: z.string() });

export function createAdapter(settings: TelegramSettings): ChannelAdapter {
  const api = new BotApi(settings);
  return {
    check: async () => `@${user.parse(await api.call('getMe')).username}`,

    listen: (listener, signal) =>
      poll(api, listener, signal).catch((error: unknown) => {
        if (!signal.aborted) throw error;
      }),

    download: async ({ ref }) => api.file(located.parse(await api.call('getFile', { file_id: ref })).file_path),

    // The plain text must fit too, since it is what is sent if the markup is refused.
    fits: (markdown) =>
      withoutMentions(markdown).length <= LONGEST_MESSAGE && visibleLength(toHtml(markdown)) <= LONGEST_MESSAGE,

    async send(chat, { markdown, buttons }) {
      const rows = buttons?.map(({ label, payload }) => [{ text: label, callback_data: payload }]);
      const fields = { ...addressOf(chat), reply_markup: rows && { inline_keyboard: rows } };
      return String(sent.parse(await write(api, 'sendMessage', fields, markdown)).message_id);
    },

    async edit(chat, messageId, markdown) {
      await write(api, 'editMessageText', { chat_id: chat.id, message_id: Number(messageId) }, markdown).catch(
        (error: unknown) => {
          if (!isRefusal(error, /message is not modified/)) throw error;
        },
      );
    },

    async sendFile(chat, { name, data }) {
      const form = new FormData();
      for (const [field, value] of Object.entries(addressOf(chat))) form.set(field, String(value));
      form.set('document', new Blob([data.slice()]), name);
      await api.call('sendDocument', form);
    },

    async typing(chat) {
      await api.call('sendChatAction', { ...addressOf(chat), action: 'typing' });
    },
  };
}

/** An update counts as acknowledged once a poll asks for a later one. */
async function poll(api: BotApi, listener: Listener, signal: AbortSignal): Promise<void> {
  const bot = user.parse(await api.call('getMe', {}, signal));
  let offset: number | undefined;
  let partsBefore = 0;
  const isFalseEdit = falseEdits();
  // The first poll does not wait, so that it soon shows whether updates can be had.
  for (let timeout = 0; !signal.aborted; timeout = POLL_SECONDS) {
    const request = { offset, timeout, allowed_updates: ['message', 'edited_message', 'callback_query'] };
    const batch = updates.parse(await api.call('getUpdates', request, signal));
    if (timeout === 0) listener.connected();
    // After a quiet week the ids begin anew, perhaps lower, so an offset is used only once.
    offset = undefined;
    const parts = batch.filter(albumOf).length;
    if (parts > partsBefore) {
      partsBefore = parts;
      await sleep(ALBUM_PAUSE_MS, undefined, { signal });
      continue;
    }
    partsBefore = 0;
    for (const event of eventsOf(batch, bot)) {
      if (event.kind === 'message' && isFalseEdit(event)) continue;
      await listener.receive(event);
      // This only stops the button's spinner, and Telegram refuses it for an old click.
      if (event.kind === 'click') api.call('answerCallbackQuery', { callback_query_id: event.id }).catch(() => {});
    }
    const last = batch.at(-1);
    offset = last && last.update_id + 1;
  }
}

/** Telegram reports a message's first reaction as an edit too. Only the earlier content tells the two apart. */
function falseEdits(): (message: ChatMessage) => boolean {
  const contents = new Map<string, string>();
  return ({ chat, id, text, addressed, files }) => {
    const [messageId, editTime] = id.split(' ');
    const key = `${chat.id} ${messageId}`;
    const content = JSON.stringify([text, addressed, files.map(({ bytes }) => bytes)]);
    const isFalse = editTime !== undefined && contents.get(key) === content;
    contents.set(key, content);
    const [oldest = ''] = contents.keys();
    if (contents.size > REMEMBERED_MESSAGES) contents.delete(oldest);
    return isFalse;
  };
}

async function write(api: BotApi, method: string, fields: object, markdown: string): Promise<unknown> {
  // For a preview Telegram would fetch an address that the model chose.
  const common = { ...fields, link_preview_options: { is_disabled: true } };
  try {
    return await api.call(method, { ...common, text: toHtml(markdown), parse_mode: 'HTML' });
  } catch (error) {
    if (!isRefusal(error, /entit|empty|URL/i)) throw error;
    return api.call(method, { ...common, text: withoutMentions(markdown) });
  }
}

function addressOf({ id, thread }: Chat): { chat_id: string; message_thread_id?: number } {
  return { chat_id: id, ...(thread !== undefined && { message_thread_id: Number(thread) }) };
}

function isRefusal(error: unknown, reason: RegExp): boolean {
  return error instanceof ChannelError && error.permanent && reason.test(error.message);
}
