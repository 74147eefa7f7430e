/** The adapter for Feishu, and for Lark, which differs only in `apiUrl`. It listens on a WebSocket that it opens itself. */
import { z } from 'zod';
import type { FeishuSettings } from '../../config/channels.js';
import { ConfigError } from '../../config/loaded.js';
import { type ChannelAdapter, ChannelError, type Chat } from '../adapter.js';
import { BAD_MARKUP, FeishuApi, Refusal } from './api.js';
import { card, plainText, richText } from './card.js';
import { listen } from './listen.js';

/** A request may have 30 KB. The rest is for eight buttons and the address. */
const MOST_TEXT_BYTES = 25_000;
const LARGEST_UPLOAD = 30 * 1024 * 1024;
const MESSAGES = 'im/v1/messages';

const sent = z.object({ data: z.object({ message_id: z.string() }) });
const uploaded = z.object({ data: z.object({ file_key: z.string() }) });

export function createAdapter(settings: FeishuSettings, { pongSeconds = 20 } = {}): ChannelAdapter {
  // With any other id the SDK neither connects nor fails.
  if (!/^cli_[\da-fA-F]{16}$/.test(settings.appId)) {
    throw new ConfigError('channels.feishu.appId: expected cli_ and 16 hex digits.');
  }
  const api = new FeishuApi(settings);

  async function post({ id, thread }: Chat, uuid: string, type: string, content: string): Promise<string> {
    const message = { msg_type: type, content, uuid };
    const answer = await (thread === undefined
      ? api.call('POST', `${MESSAGES}?receive_id_type=chat_id`, { ...message, receive_id: id })
      : api.call('POST', `${MESSAGES}/${encodeURIComponent(thread)}/reply`, { ...message, reply_in_thread: true }));
    return sent.parse(answer).data.message_id;
  }

  return {
    check: async () => (await api.bot()).app_name,

    listen: (listener, signal) => listen(settings, listener, signal, pongSeconds),

    download: (file) => api.download(`${MESSAGES}/${file.ref}`, file),

    // A card is JSON inside a JSON string, so a quote or a backslash costs four bytes.
    fits: (markdown) =>
      [plainText, richText].every((text) => Buffer.byteLength(JSON.stringify(card(text(markdown)))) <= MOST_TEXT_BYTES),

    send: (chat, { key, markdown, buttons }) =>
      write(markdown, (text) => post(chat, key, 'interactive', card(text, buttons, chat.thread))),

    async edit(_chat, messageId, markdown) {
      const path = `${MESSAGES}/${encodeURIComponent(messageId)}`;
      await write(markdown, (text) => api.call('PATCH', path, { content: card(text) }));
    },

    async sendFile(chat, { key, name, data }) {
      if (data.length === 0 || data.length > LARGEST_UPLOAD) {
        throw new ChannelError('Feishu takes no file that is empty or over 30 MB.', { permanent: true });
      }
      const form = new FormData();
      form.set('file_type', 'stream');
      form.set('file_name', name);
      form.set('file', new Blob([data.slice()]), name);
      await post(chat, key, 'file', JSON.stringify(uploaded.parse(await api.call('POST', 'im/v1/files', form)).data));
    },
  };
}

async function write<Result>(markdown: string, request: (text: object) => Promise<Result>): Promise<Result> {
  try {
    return await request(richText(markdown));
  } catch (error) {
    if (!(error instanceof Refusal && BAD_MARKUP.includes(error.code))) throw error;
    return request(plainText(markdown));
  }
}
