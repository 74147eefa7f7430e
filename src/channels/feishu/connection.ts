/** One WebSocket to Feishu, through the SDK, which decodes its frames and acknowledges its events. */
import { once } from 'node:events';
import { EventDispatcher, type HttpInstance, WSClient } from '@larksuiteoapi/node-sdk';
import type { FeishuSettings } from '../../config/channels.js';

const HANDSHAKE_MS = 30_000;
const LOOK_MS = 250;

/** The SDK's own logger writes to the console, past the masking: the socket's address with its ticket, for one. */
const quiet = (): void => {};
const logger = { error: quiet, warn: quiet, info: quiet, debug: quiet, trace: quiet };

export interface Connection {
  /** Feishu's answer to the request for an address. */
  endpoint: unknown;
  /** By type of event. An event is acknowledged when its handler resolves, and the result goes back with that. */
  handlers: Record<string, (event: unknown) => Promise<object | undefined>>;
  connected(): void;
  /** How long a ping may go unanswered. The SDK restarts the count at each ping, so this must be below their interval. */
  pongSeconds: number;
}

/** Resolves when `signal` aborts, and rejects when the connection fails. */
export async function stayConnected(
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
