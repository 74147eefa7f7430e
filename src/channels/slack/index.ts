/** The Slack adapter. It listens in Socket Mode, so it needs no public address. Slack has no idempotency key for a send. */
import { z } from 'zod';
import type { SlackSettings } from '../../config/channels.js';
import { type Button, type ChannelAdapter, ChannelError } from '../adapter.js';
import { identity, WebApi } from './api.js';
import { download, upload } from './files.js';
import { listen } from './listen.js';
import { toMrkdwn } from './mrkdwn.js';

/** Of the block that holds the text above buttons. */
const LONGEST_SECTION = 3000;
/** Slack does not say what it counts here, so bytes are counted, of which there are most. */
const LONGEST_EDIT = 4000;
/** Otherwise Slack makes a ping of a bare `@here`. An edit has defaults of its own. */
const AS_WRITTEN = { parse: 'none', link_names: false };
/** For a preview Slack would fetch an address that the model chose. */
const NO_PREVIEWS = { unfurl_links: false, unfurl_media: false };

const sent = z.object({ ts: z.string() });

export function createAdapter(settings: SlackSettings): ChannelAdapter {
  const api = new WebApi(settings);
  const app = new WebApi({ ...settings, token: settings.appToken });
  return {
    async check() {
      const { user } = identity.parse(await api.call('auth.test'));
      // This only asks for an address, so it takes no events away from a process that listens.
      await app.call('apps.connections.open');
      return `@${user}`;
    },

    listen: (listener, signal) => listen(api, settings, listener, signal),

    download: (file) => download(api, file),

    fits(markdown) {
      const text = toMrkdwn(markdown);
      return text.length <= LONGEST_SECTION && Buffer.byteLength(text) <= LONGEST_EDIT;
    },

    async send(chat, { markdown, buttons = [] }) {
      const text = toMrkdwn(markdown);
      const post = async (blocks?: object[]): Promise<string> => {
        const fields = { channel: chat.id, thread_ts: chat.thread, text, blocks, ...AS_WRITTEN, ...NO_PREVIEWS };
        return sent.parse(await api.call('chat.postMessage', fields)).ts;
      };
      // Slack refuses no markup in a message's own text, only in a block.
      if (buttons.length === 0) return post();
      return post(blocksOf({ type: 'mrkdwn', text, verbatim: true }, buttons)).catch((error: unknown) => {
        if (!(error instanceof ChannelError && error.message.includes('invalid_blocks'))) throw error;
        return post(blocksOf({ type: 'plain_text', text, emoji: false }, buttons));
      });
    },

    async edit(chat, ts, markdown) {
      await api.call('chat.update', { channel: chat.id, ts, text: toMrkdwn(markdown), blocks: [], ...AS_WRITTEN });
    },

    sendFile: (chat, file) => upload(api, chat, file),
  };
}

function blocksOf(text: object, buttons: Button[]): object[] {
  const elements = buttons.map(({ label, payload }, index) => ({
    type: 'button',
    action_id: `choice-${index}`,
    text: { type: 'plain_text', text: label, emoji: false },
    value: payload,
  }));
  // Unless it is expanded, Slack folds a long section, and would hide the end of what is to be approved.
  return [
    { type: 'section', text, expand: true },
    { type: 'actions', elements },
  ];
}
