/** Requests to Discord's HTTP API, with its failures as the core wants them. */
import { setTimeout as sleep } from 'node:timers/promises';
import { DiscordAPIError, HTTPError, type InternalRequest, RateLimitError, REST, RequestMethod } from '@discordjs/rest';
import type { DiscordSettings } from '../../config/channels.js';
import { messageOf } from '../../policy/text.js';
import { createDispatcher } from '../../system/proxy.js';
import { withAnySignal } from '../../system/signals.js';
import { ChannelError, TURNED_AWAY } from '../adapter.js';

const PATIENCE_MS = 30_000;
export const TRANSFER_PATIENCE_MS = 300_000;
/** The request is bad, the chat is closed to the bot or gone, or the file is too large. */
const HOPELESS = [400, 403, 404, 413];
/** Limits that pass, though they come with such a status. */
const PASSING_CODES = Object.values({
  slowMode: 20016,
  channelWrites: 20028,
  serverWrites: 20029,
  newPrivateChats: 40003,
  sendingSuspended: 40004,
  resourceRateLimit: 40062,
  blockedByCloudflare: 40333,
});
const PAUSE_MS = 1000;
const PAUSES_WHILE_LISTENING = 5;

type Route = InternalRequest['fullRoute'];
type Content = Pick<InternalRequest, 'body' | 'files' | 'query' | 'auth'>;

export class DiscordApi {
  readonly #rest: REST;
  readonly #token: string;
  #dispatcher: ReturnType<typeof createDispatcher> | undefined;
  readonly #listening: AbortSignal | undefined;

  /** Requests made while `listening` end with it, and wait out a rate limit, since starting over would meet it again. */
  constructor({ apiUrl, token }: Pick<DiscordSettings, 'apiUrl' | 'token'>, listening?: AbortSignal) {
    const api = apiUrl.replace(/\/+$/, '');
    this.#token = token;
    this.#listening = listening;
    this.#rest = new REST({
      api,
      // These two only build links, which nothing here asks for.
      cdn: api,
      mediaProxy: api,
      retries: 0,
      timeout: TRANSFER_PATIENCE_MS,
      rejectOnRateLimit: () => listening === undefined,
      // The sweepers' timers would keep every past connection's client alive.
      ...(listening && { hashSweepInterval: 0, handlerSweepInterval: 0 }),
    });
  }

  get(route: Route, query?: Record<string, string>): Promise<unknown> {
    return this.#request(RequestMethod.Get, route, { query: new URLSearchParams(query) });
  }

  post(route: Route, content: Content = {}): Promise<unknown> {
    return this.#request(RequestMethod.Post, route, content);
  }

  patch(route: Route, content: Content): Promise<unknown> {
    return this.#request(RequestMethod.Patch, route, content);
  }

  async #request(method: RequestMethod, fullRoute: Route, content: Content, pauses = 0): Promise<unknown> {
    const deadline = AbortSignal.timeout(content.files ? TRANSFER_PATIENCE_MS : PATIENCE_MS);
    this.#dispatcher ??= createDispatcher(process.env);
    const dispatcher = await this.#dispatcher;
    try {
      return await withAnySignal(this.#listening ? [deadline, this.#listening] : [deadline], (signal) =>
        // The SDK forgets its token after a 401, and would then fail with another cause.
        this.#rest.setToken(this.#token).request({ method, fullRoute, signal, dispatcher, ...content }),
      );
    } catch (error) {
      if (!this.#listening || !isPassing(error) || pauses === PAUSES_WHILE_LISTENING) throw translated(error);
      await sleep(PAUSE_MS * 2 ** pauses, undefined, { signal: this.#listening });
      return this.#request(method, fullRoute, content, pauses + 1);
    }
  }
}

function isPassing(error: unknown): boolean {
  return error instanceof DiscordAPIError && PASSING_CODES.includes(Number(error.code));
}

/** The SDK's errors hold the request, and a click's address holds a token, so only their words are kept. */
function translated(error: unknown): Error {
  if (error instanceof RateLimitError) {
    return new ChannelError('Discord asks for a pause.', {
      retryAfterMs: Math.max(error.retryAfter, error.timeToReset),
    });
  }
  if (error instanceof DiscordAPIError) {
    return new ChannelError(`Discord refused: ${error.message}`, {
      permanent: HOPELESS.includes(error.status) && !isPassing(error),
    });
  }
  if (error instanceof HTTPError && TURNED_AWAY.includes(error.status)) {
    return new ChannelError(`Discord answered HTTP ${error.status}.`);
  }
  return new Error(`Discord did not answer: ${messageOf(error)}`);
}
