/** Requests to Feishu's HTTP API, and its error codes. The SDK's client is not used: it logs failed requests, secret and all. */
import { z } from 'zod';
import type { FeishuSettings } from '../../config/channels.js';
import { messageOf } from '../../policy/text.js';
import { type Fetch, proxiedFetch } from '../../system/proxy.js';
import { ChannelError, type RemoteFile, TURNED_AWAY } from '../adapter.js';
import { contentOf, fetchWhole, fileBody } from '../http.js';

const PATIENCE_MS = 30_000;
const TRANSFER_PATIENCE_MS = 300_000;
/** A token is renewed this long before it expires, so that it outlasts a transfer. */
const RENEWAL_MS = 600_000;

const envelope = z.looseObject({ code: z.number(), msg: z.string().default('') });
const grant = z.object({ tenant_access_token: z.string().min(1), expire: z.number() });
const info = z.object({ bot: z.object({ app_name: z.string(), open_id: z.string() }) });

type Method = 'GET' | 'POST' | 'PATCH';
type Settings = Pick<FeishuSettings, 'apiUrl' | 'appId' | 'appSecret'>;

export class FeishuApi {
  readonly #settings: Settings;
  readonly #send: Fetch;
  readonly #listening: AbortSignal | undefined;
  #token: { value: string; renewAt: number } | undefined;

  /** Requests made while `listening` end with it. */
  constructor(settings: Settings, listening?: AbortSignal) {
    this.#settings = settings;
    this.#send = proxiedFetch(settings.apiUrl, process.env) ?? fetch;
    this.#listening = listening;
  }

  async bot(): Promise<z.output<typeof info>['bot']> {
    return info.parse(await this.call('GET', 'bot/v3/info')).bot;
  }

  /** Where to open a WebSocket, in the form that the SDK reads. */
  async endpoint(): Promise<unknown> {
    const body = { AppID: this.#settings.appId, AppSecret: this.#settings.appSecret };
    return this.#answerIn(await this.#fetch('POST', 'callback/ws/endpoint', { body }));
  }

  async call(method: Method, path: string, body?: object | FormData): Promise<unknown> {
    const patienceMs = body instanceof FormData ? TRANSFER_PATIENCE_MS : PATIENCE_MS;
    const token = await this.#accessToken();
    return this.#answerIn(await this.#fetch(method, `open-apis/${path}`, { body, token, patienceMs }));
  }

  async download(path: string, file: RemoteFile): Promise<Uint8Array> {
    const token = await this.#accessToken();
    const response = await this.#fetch('GET', `open-apis/${path}`, { token, patienceMs: TRANSFER_PATIENCE_MS });
    // A refusal can have status 200, and a user's file can look like a refusal.
    const isJson = response.headers.get('content-type')?.includes('json') && !/\.json$/i.test(file.name ?? '');
    const isAnswer = isJson && !response.headers.has('content-disposition');
    if (!response.ok || isAnswer) await this.#answerIn(response.clone());
    return fileBody(response, file);
  }

  async #accessToken(): Promise<string> {
    if (this.#token && Date.now() < this.#token.renewAt) return this.#token.value;
    const body = { app_id: this.#settings.appId, app_secret: this.#settings.appSecret };
    const response = await this.#fetch('POST', 'open-apis/auth/v3/tenant_access_token/internal', { body });
    const { tenant_access_token: value, expire } = grant.parse(await this.#answerIn(response));
    this.#token = { value, renewAt: Date.now() + expire * 1000 - RENEWAL_MS };
    return value;
  }

  /** Only the code says whether a request succeeded. */
  async #answerIn(response: Response): Promise<unknown> {
    const answer = envelope.safeParse(await response.json().catch(() => undefined)).data;
    if (answer?.code === 0) return answer;
    if (answer && this.#token && isTokenRefused(answer.code)) this.#token.renewAt = 0;
    throw failureOf(response, answer && { code: answer.code, msg: this.#masked(answer.msg) });
  }

  async #fetch(
    method: Method,
    path: string,
    { body, token, patienceMs = PATIENCE_MS }: { body?: object | FormData; token?: string; patienceMs?: number },
  ): Promise<Response> {
    const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
    const request = { method, ...contentOf(body, headers), signal: this.#listening };
    try {
      return await fetchWhole(this.#send, `${this.#settings.apiUrl.replace(/\/+$/, '')}/${path}`, request, patienceMs);
    } catch (error) {
      throw new Error(`Feishu did not answer: ${this.#masked(messageOf(Object(error).cause ?? error))}`);
    }
  }

  /** The core cannot mask the access token, which is not in the config. */
  #masked(text: string): string {
    const masked = text.replaceAll(this.#settings.appSecret, '[redacted]');
    return this.#token ? masked.replaceAll(this.#token.value, '[redacted]') : masked;
  }
}

/** The app's limit, and a chat's. */
const RATE_LIMITS = [99991400, 230020];
const STILL_SENDING = 230049;
const MISSING_SCOPE = 99991672;
/** The card cannot be made, or is too long once Feishu has expanded its markup. */
export const BAD_MARKUP = [230099, 230025];

export class Refusal extends ChannelError {
  constructor(
    readonly code: number,
    reason: string,
    options: ConstructorParameters<typeof ChannelError>[1],
  ) {
    super(`Feishu refused: ${reason} (code ${code})`, options);
  }
}

/** Any code can come with HTTP 200 or 400. `answer` is undefined if the body was not Feishu's. */
function failureOf({ status, headers }: Response, answer?: { code: number; msg: string }): Error {
  const { code = status, msg = `HTTP ${status}` } = answer ?? {};
  const seconds = Number(headers.get('x-ogw-ratelimit-reset'));
  // Any other 429, as when the month's quota is spent, is left to the core's growing pauses.
  if (RATE_LIMITS.includes(code) || (status === 429 && seconds > 0)) {
    return new Refusal(code, msg, { retryAfterMs: (seconds > 0 ? seconds : 1) * 1000 });
  }
  if (status === 413) return new Refusal(code, 'The request is too large', { permanent: true });
  if (TURNED_AWAY.includes(status)) return new Refusal(code, msg, {});
  if (!answer) return new Error(`A request got HTTP ${status}, and no answer of Feishu's.`);
  if (status < 500 && isHopeless(code)) return new Refusal(code, msg, { permanent: true });
  if (status < 500 && (status === 401 || isAboutCredentials(code))) return new Refusal(code, msg, {});
  // The core gives such a post a few more attempts, so an unknown code neither loses it at once nor blocks its chat.
  return new Error(`Feishu failed: ${msg} (code ${code})`);
}

function isTokenRefused(code: number): boolean {
  return code >= 99991661 && code <= 99991671;
}

/** The messaging API's own codes, and those for a bad field. A missing scope would hold up all later posts. */
function isHopeless(code: number): boolean {
  return (/^(23\d{4}|99992\d{3})$/.test(String(code)) && code !== STILL_SENDING) || code === MISSING_SCOPE;
}

/** The codes of the token service, and of the gateway that checks each token. */
function isAboutCredentials(code: number): boolean {
  return /^(10|99991)\d{3}$/.test(String(code));
}
