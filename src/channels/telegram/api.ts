/** Requests to Telegram's Bot API. They are plain JSON over HTTP, and the polling has to be ours, so no SDK is used. */
import { z } from 'zod';
import type { TelegramSettings } from '../../config/channels.js';
import { messageOf } from '../../policy/text.js';
import { type Fetch, proxiedFetch } from '../../system/proxy.js';
import { ChannelError, TURNED_AWAY } from '../adapter.js';
import { contentOf, fetchWhole } from '../http.js';

/** Well above the wait of a long poll, so that it ends only a request that hangs. */
const PATIENCE_MS = 40_000;
const TRANSFER_PATIENCE_MS = 300_000;
/** The request is bad, the bot is blocked, or the file is too large. A 401 or a 404 means a bad token. */
const HOPELESS = [400, 403, 413];

const envelope = z.object({
  ok: z.boolean(),
  result: z.unknown().optional(),
  description: z.string().optional(),
  parameters: z.object({ retry_after: z.number().optional() }).optional(),
});

export class BotApi {
  readonly #root: string;
  readonly #token: string;
  readonly #send: Fetch;

  constructor({ apiUrl, token }: Pick<TelegramSettings, 'apiUrl' | 'token'>) {
    this.#root = apiUrl.replace(/\/+$/, '');
    this.#token = token;
    this.#send = proxiedFetch(apiUrl, process.env) ?? fetch;
  }

  async call(method: string, body: object | FormData = {}, signal?: AbortSignal): Promise<unknown> {
    const isUpload = body instanceof FormData;
    const response = await this.#fetch(
      `bot${this.#token}/${method}`,
      { method: 'POST', ...contentOf(body), signal },
      isUpload ? TRANSFER_PATIENCE_MS : PATIENCE_MS,
    );
    const { status } = response;
    const answer = envelope.safeParse(await response.json().catch(() => undefined)).data;
    if (!answer) {
      const Failure = TURNED_AWAY.includes(status) ? ChannelError : Error;
      throw new Failure(`${method} got HTTP ${status}, and no answer of Telegram's.`);
    }
    if (answer.ok) return answer.result;
    const seconds = answer.parameters?.retry_after;
    throw new ChannelError(`Telegram refused ${method}: ${answer.description ?? `HTTP ${status}`}`, {
      permanent: HOPELESS.includes(status),
      retryAfterMs: seconds === undefined ? undefined : seconds * 1000,
    });
  }

  async file(path: string): Promise<Uint8Array> {
    const response = await this.#fetch(`file/bot${this.#token}/${path}`, {}, TRANSFER_PATIENCE_MS);
    const { status } = response;
    if (status !== 200) throw new ChannelError(`Telegram answered HTTP ${status}.`, { permanent: status < 429 });
    return new Uint8Array(await response.arrayBuffer());
  }

  async #fetch(path: string, init: RequestInit, patienceMs: number): Promise<Response> {
    try {
      return await fetchWhole(this.#send, `${this.#root}/${path}`, init, patienceMs);
    } catch (error) {
      // The token is in the URL, which the error or its cause may quote.
      const reason = messageOf(Object(error).cause ?? error).replaceAll(this.#token, '[redacted]');
      throw new Error(`Telegram did not answer: ${reason}`);
    }
  }
}
