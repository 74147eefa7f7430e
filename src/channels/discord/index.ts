/** The Discord adapter. It listens on the gateway, so it needs no public address. */
import type { MarkedToken } from 'marked';
import { z } from 'zod';
import type { DiscordSettings } from '../../config/channels.js';
import { proxiedFetch } from '../../system/proxy.js';
import { type Button, type ChannelAdapter, ChannelError } from '../adapter.js';
import { fileBody } from '../http.js';
import { fenced, tokensOf } from '../markdown.js';
import { DiscordApi, TRANSFER_PATIENCE_MS } from './api.js';
import { attachmentsOf, message, snowflake, user } from './events.js';
import { listen } from './listen.js';

const LONGEST_MESSAGE = 2000;
const BUTTONS_IN_A_ROW = 5;
/** For a preview Discord would fetch an address that the model chose. */
const SUPPRESS_EMBEDS = 1 << 2;
const COMPONENT = { row: 1, button: 2 };
const GREY = 2;

const sent = z.object({ id: snowflake });

export function createAdapter(settings: DiscordSettings): ChannelAdapter {
  const api = new DiscordApi(settings);
  return {
    check: async () => `@${user.parse(await api.get('/users/@me')).username}`,

    listen: (listener, signal) => listen(settings, listener, signal),

    async download(file) {
      const [channelId, messageId, fileId] = file.ref.split('/');
      const holder = message.parse(await api.get(`/channels/${channelId}/messages/${messageId}`));
      const found = attachmentsOf(holder).find(({ id }) => id === fileId);
      if (!found) throw new ChannelError('The file was removed from its message.', { permanent: true });
      const get = proxiedFetch(found.url, process.env) ?? fetch;
      return fileBody(await get(found.url, { signal: AbortSignal.timeout(TRANSFER_PATIENCE_MS) }), file);
    },

    fits: (markdown) => markdown.length <= LONGEST_MESSAGE && rendered(markdown).length <= LONGEST_MESSAGE,

    async send(chat, { key, markdown, buttons }) {
      const body = { ...bodyOf(markdown, buttons), ...once(key) };
      return sent.parse(await api.post(`/channels/${chat.id}/messages`, { body })).id;
    },

    async edit(chat, messageId, markdown) {
      await api.patch(`/channels/${chat.id}/messages/${messageId}`, { body: bodyOf(markdown) });
    },

    async sendFile(chat, { key, name, data }) {
      await api.post(`/channels/${chat.id}/messages`, { body: once(key), files: [{ name, data }] });
    },

    async typing(chat) {
      await api.post(`/channels/${chat.id}/typing`);
    },
  };
}

function once(key: string): object {
  return { nonce: key, enforce_nonce: true };
}

function bodyOf(markdown: string, buttons: Button[] = []): object {
  const all = buttons.map(({ label, payload }) => ({ type: COMPONENT.button, style: GREY, label, custom_id: payload }));
  const components = [all.slice(0, BUTTONS_IN_A_ROW), all.slice(BUTTONS_IN_A_ROW)]
    .filter((row) => row.length > 0)
    .map((row) => ({ type: COMPONENT.row, components: row }));
  return { content: rendered(markdown), components, allowed_mentions: { parse: [] }, flags: SUPPRESS_EMBEDS };
}

/** Discord reads Markdown, and refuses none. It has no tables, whose columns stay in line in a code block. */
function rendered(markdown: string): string {
  const blocks = (tokensOf(markdown) as MarkedToken[]).map((token) => {
    if (token.type !== 'code' && token.type !== 'table') return token.raw;
    const written = token.raw.trimEnd();
    const block = token.type === 'code' ? fenced(token.text, token.lang) : fenced(written);
    return block + token.raw.slice(written.length);
  });
  return blocks.join('');
}
