/** Discord's gateway. The SDK speaks the protocol and minds the heartbeat. When to connect again is decided here. */
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CloseCodes,
  DefaultWebSocketManagerOptions,
  type FetchingStrategyOptions,
  type SessionInfo,
  WebSocketShard,
  type WebSocketShardDestroyOptions,
  WebSocketShardDestroyRecovery,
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
const RESUME_PAUSE_MS = 250;
const RESUME_PATIENCE_MS = 30_000;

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

interface Handlers {
  /** After a login, and not after a resumption. */
  ready(): void;
  dispatch(type: string, data: unknown): void;
}

/**
 * Logs in once. When a working connection is lost it resumes, and Discord then replays what was missed, presses included.
 * Rejects when that cannot be done, and when `signal` aborts.
 */
export async function stayConnected(
  options: FetchingStrategyOptions,
  handlers: Handlers,
  signal: AbortSignal,
): Promise<never> {
  for (let session: SessionInfo | null = null; ; await sleep(RESUME_PAUSE_MS, undefined, { signal })) {
    signal.throwIfAborted();
    const earlier: SessionInfo | null = session;
    const done = new AbortController();
    session = await new Promise<SessionInfo>((resume, fail) => {
      const connection = new Connection(options, earlier, resume, fail);
      const deadline = setTimeout(fail, RESUME_PATIENCE_MS, new Error('Discord did not begin or resume a session.'));
      connection.on(WebSocketShardEvents.Ready, handlers.ready);
      connection.on(WebSocketShardEvents.Dispatch, ({ t: type, d: data }) => handlers.dispatch(type, data));
      connection.connect().then(() => clearTimeout(deadline), fail);
      signal.addEventListener('abort', () => fail(signal.reason), { signal: done.signal });
      done.signal.addEventListener('abort', () => {
        clearTimeout(deadline);
        // A silent peer takes half a minute to let go, which the next connection need not wait for.
        connection.close().catch(() => {});
      });
    }).finally(() => done.abort());
  }
}

class Connection extends WebSocketShard {
  readonly #kept: { session: SessionInfo | null };
  #opening = true;
  #closing: Promise<void> | undefined;

  constructor(
    options: FetchingStrategyOptions,
    session: SessionInfo | null,
    private readonly resumeWith: (session: SessionInfo) => void,
    private readonly fail: (error: Error) => void,
  ) {
    const kept = { session };
    const updateSessionInfo = (_shard: number, updated: SessionInfo | null): void => {
      kept.session = updated;
    };
    super({ options, retrieveSessionInfo: () => kept.session, updateSessionInfo, waitForIdentify: async () => {} }, 0);
    this.#kept = kept;
    this.on(WebSocketShardEvents.Error, fail);
    this.on(WebSocketShardEvents.SocketError, fail);
    for (const event of [WebSocketShardEvents.Hello, WebSocketShardEvents.Closed] as const) {
      this.on(event, () => {
        this.#opening = false;
      });
    }
  }

  /** The SDK calls this whenever the connection fails, with `recover` set if it means to make another. */
  override destroy({ reason, code, recover }: WebSocketShardDestroyOptions = {}): Promise<void> {
    const { session } = this.#kept;
    const wasWorking = this.status === WebSocketShardStatus.Ready;
    const resumes = wasWorking && recover === WebSocketShardDestroyRecovery.Resume && session?.resumeURL;
    if (resumes) this.resumeWith(session);
    else this.fail(new Error(`The connection to Discord ended: ${reason ?? `code ${code}`}`));
    // Deferred, because closing makes the SDK call this again. A normal closure would end the session too.
    this.#closing ??= Promise.resolve().then(() => super.destroy({ code: resumes ? CloseCodes.Resuming : undefined }));
    return this.#closing;
  }

  /** The SDK would abandon a socket that is still opening, whose next error would then end the process. */
  async close(): Promise<void> {
    if (!this.#opening || this.status === WebSocketShardStatus.Idle) return this.destroy();
    this.once(WebSocketShardEvents.Hello, () => void this.destroy());
  }
}
