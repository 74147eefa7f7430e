/** One connection to Discord's gateway. The SDK speaks the protocol and minds the heartbeat, but does not reconnect. */
import {
  DefaultWebSocketManagerOptions,
  type FetchingStrategyOptions,
  type SessionInfo,
  WebSocketShard,
  type WebSocketShardDestroyOptions,
  WebSocketShardEvents,
  WebSocketShardStatus,
} from '@discordjs/ws';
import { z } from 'zod';
import { ChannelError } from '../adapter.js';
import type { DiscordApi } from './api.js';

/** Servers, their messages, and private messages. None is privileged: Discord shows a bot what is addressed to it. */
const INTENTS: number = (1 << 0) | (1 << 9) | (1 << 12);
/** Discord resets the token of a bot that uses up its day's logins. */
const SPARE_LOGINS = 10;

const gatewayInformation = z.object({
  url: z.url({ protocol: /^wss?$/ }),
  shards: z.number(),
  session_start_limit: z.object({
    total: z.number(),
    remaining: z.number(),
    reset_after: z.number(),
    max_concurrency: z.number(),
  }),
});

export async function gatewayOptions(api: DiscordApi, token: string): Promise<FetchingStrategyOptions> {
  const information = gatewayInformation.parse(await api.get('/gateway/bot'));
  const { remaining, reset_after } = information.session_start_limit;
  if (remaining <= SPARE_LOGINS) {
    throw new ChannelError('The bot has nearly used up its logins for today.', { retryAfterMs: reset_after });
  }
  return { ...DefaultWebSocketManagerOptions, token, intents: INTENTS, shardCount: 1, gatewayInformation: information };
}

export class Connection extends WebSocketShard {
  readonly #lost: (error: Error) => void;
  #opening = true;
  #closing: Promise<void> | undefined;

  constructor(options: FetchingStrategyOptions, lost: (error: Error) => void) {
    let session: SessionInfo | null = null;
    const updateSessionInfo = (_shard: number, updated: SessionInfo | null): void => {
      session = updated;
    };
    super({ options, retrieveSessionInfo: () => session, updateSessionInfo, waitForIdentify: async () => {} }, 0);
    this.#lost = lost;
    this.on(WebSocketShardEvents.Error, lost);
    this.on(WebSocketShardEvents.SocketError, lost);
    for (const event of [WebSocketShardEvents.Hello, WebSocketShardEvents.Closed] as const) {
      this.on(event, () => {
        this.#opening = false;
      });
    }
  }

  /** The SDK calls this whenever the connection fails, with `recover` set if it means to make another. */
  override destroy({ reason, code }: WebSocketShardDestroyOptions = {}): Promise<void> {
    this.#lost(new Error(`The connection to Discord ended: ${reason ?? `code ${code}`}`));
    // Deferred, because closing makes the SDK call this again.
    this.#closing ??= Promise.resolve().then(() => super.destroy());
    return this.#closing;
  }

  /** The SDK would abandon a socket that is still opening, whose next error would then end the process. */
  async close(): Promise<void> {
    if (!this.#opening || this.status === WebSocketShardStatus.Idle) return this.destroy();
    this.once(WebSocketShardEvents.Hello, () => void this.destroy());
  }
}
