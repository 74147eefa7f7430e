/** Listening on a WebSocket. What is not acknowledged Feishu delivers again, after 15 s, 5 min, 1 h and 6 h. */

import { once } from 'node:events';
import { EventDispatcher, type HttpInstance, WSClient } from '@larksuiteoapi/node-sdk';
import type { FeishuSettings } from '../../config/channels.js';
import { withAnySignal } from '../../system/signals.js';
import { ChannelError, type Listener } from '../adapter.js';
import { FeishuApi } from './api.js';
import { FORWARDED, type Heard, heardClick, heardMessage, type Original, originalIn } from './events.js';

export async function listen(
  settings: FeishuSettings,
  listener: Listener,
  signal: AbortSignal,
  pongSeconds: number,
): Promise<void> {
  const failed = new AbortController();
  await withAnySignal([signal, failed.signal], async (over) => {
    const api = new FeishuApi(settings, over);
    // The console lets an app be set up only while it is connected, and it has no bot before that. So this waits for a message.
    let bot: ReturnType<FeishuApi['bot']> | undefined;
    const botId = async (): Promise<string> => {
      bot ??= api.bot();
      return (await bot).open_id;
    };

    const quotedHeads = new Set<string>();
    const handOver = inOrderByChat(async ({ event, parent }) => {
      over.throwIfAborted();
      if (event.kind === 'click' || !settings.allowFrom.includes(event.sender.id)) return listener.receive(event);
      // An event has a card only in its reduced form.
      const card = event.forwarded && (await lookUp(api, event.id)).quoted;
      if (card) event.text = FORWARDED + card.text;
      if (parent) {
        const { author = '', quoted } = await lookUp(api, parent);
        const isBots = [settings.appId, await botId()].includes(author);
        event.addressed ||= isBots;
        // A thread under a message of the bot's belongs to the session that posted that message.
        if (isBots && parent === event.chat.thread) event.chat = { id: event.chat.id };
        // Every message in a thread counts as a reply to its first, which is quoted once.
        if (quoted && !quotedHeads.has(parent)) event.quoted = quoted;
        if (parent === event.chat.thread && (event.addressed || !event.group)) quotedHeads.add(parent);
      }
      await listener.receive(event);
    });
    const fail = (error: unknown): never => {
      // The SDK would swallow it. Ending the connection gets it logged.
      failed.abort(error);
      throw error;
    };
    const take = async (heard: Heard | undefined): Promise<undefined> => {
      if (heard) await handOver(heard).catch(fail);
    };
    const handlers = {
      'im.message.receive_v1': async (event: unknown) => take(heardMessage(event, await botId().catch(fail))),
      // An empty answer leaves the card as it is.
      'card.action.trigger': (event: unknown) => take(heardClick(event)).then(() => ({})),
    };
    const connected = (): void => listener.connected();
    await stayConnected(settings, { endpoint: await api.endpoint(), handlers, connected, pongSeconds }, over);
  }).catch((error: unknown) => failed.abort(error));
  if (!signal.aborted) throw failed.signal.reason;
}

/** The SDK runs handlers side by side. Once one has failed, those behind it in its chat fail too. */
function inOrderByChat(work: (heard: Heard) => Promise<void>): (heard: Heard) => Promise<void> {
  const latest = new Map<string, Promise<void>>();
  return async (heard) => {
    const { id } = heard.event.chat;
    const done = (latest.get(id) ?? Promise.resolve()).then(() => work(heard));
    latest.set(id, done);
    await done;
    if (latest.get(id) === done) latest.delete(id);
  };
}

/** Empty if the message was recalled, or the app may not read it. */
async function lookUp(api: FeishuApi, messageId: string): Promise<Original> {
  // Without the query, a card of schema 2.0 reads only "Please upgrade your client".
  const path = `im/v1/messages/${encodeURIComponent(messageId)}?card_msg_content_type=user_card_content`;
  try {
    return originalIn(messageId, await api.call('GET', path));
  } catch (error) {
    if (error instanceof ChannelError && error.permanent) return {};
    throw error;
  }
}

const HANDSHAKE_MS = 30_000;
const LOOK_MS = 250;

/** The SDK's own logger writes to the console, past the masking: the socket's address with its ticket, for one. */
const quiet = (): void => {};
const logger = { error: quiet, warn: quiet, info: quiet, debug: quiet, trace: quiet };

interface Connection {
  /** Feishu's answer to the request for an address. */
  endpoint: unknown;
  /** By type of event. An event is acknowledged when its handler resolves, and the result goes back with that. */
  handlers: Record<string, (event: unknown) => Promise<object | undefined>>;
  connected(): void;
  /** How long a ping may go unanswered. The SDK restarts the count at each ping, so this must be below their interval. */
  pongSeconds: number;
}

/** The SDK decodes the frames and acknowledges the events. Resolves when `signal` aborts, and rejects on a failure. */
async function stayConnected(
  { appId, appSecret, apiUrl }: FeishuSettings,
  { endpoint, handlers, connected, pongSeconds }: Connection,
  signal: AbortSignal,
): Promise<void> {
  if (signal.aborted) return;
  let watch: NodeJS.Timeout | undefined;
  let fail: (error: Error) => void = quiet;
  const failed = new Promise<never>((_, reject) => {
    fail = reject;
  });
  const client: WSClient = new WSClient({
    appId,
    appSecret,
    domain: apiUrl,
    logger,
    // This is the client's only request. Were it to make it itself, the reason for a failure would be lost.
    httpInstance: { request: async () => endpoint } as unknown as HttpInstance,
    autoReconnect: false,
    handshakeTimeoutMs: HANDSHAKE_MS,
    wsConfig: { pingTimeout: pongSeconds },
    onError: () => fail(new Error('The WebSocket to Feishu could not be opened.')),
    onReady() {
      // When it is not to reconnect, the SDK has no callback for a lost connection.
      watch = setInterval(() => {
        if (client.getConnectionStatus().state === 'connected') return;
        fail(new Error('The connection to Feishu was cut, or went silent.'));
      }, LOOK_MS);
      connected();
    },
  });
  try {
    const started = client.start({ eventDispatcher: new EventDispatcher({ logger }).register(handlers) });
    await Promise.race([failed, Promise.all([started, once(signal, 'abort')])]);
  } finally {
    clearInterval(watch);
    client.close({ force: true });
  }
}
