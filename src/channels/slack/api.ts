/** Requests to Slack's Web API. They are plain forms over HTTP, and must end when asked to, so no SDK is used. */
import { z } from 'zod';
import type { SlackSettings } from '../../config/channels.js';
import { messageOf } from '../../policy/text.js';
import { type Fetch, proxiedFetch } from '../../system/proxy.js';
import { ChannelError, TURNED_AWAY } from '../adapter.js';
import { fetchWhole } from '../http.js';

export const PATIENCE_MS = 30_000;
const TRANSFER_PATIENCE_MS = 300_000;
const FILE_HOST = 'https://files.slack.com';

/** After these, Slack says, part of the work may have been done. */
const UNCERTAIN = /^(internal_error|fatal_error)$/;
/** These pass, or can be mended. The others are too many to list, and to wait on one would hold up its chat for ever. */
const PASSING =
  /auth|token|scope|rate_?limit|account_inactive|accesslimited|service_unavailable|request_timeout|team_added_to_org|org_login/;

const envelope = z.looseObject({ ok: z.boolean(), error: z.string().optional(), needed: z.string().optional() });

export const identity = z.object({ user: z.string(), user_id: z.string() });

export type Fields = Record<string, string | number | boolean | object | undefined>;

export class WebApi {
  readonly #root: string;
  readonly #token: string;
  readonly #send: Fetch;

  constructor({ apiUrl, token }: Pick<SlackSettings, 'apiUrl' | 'token'>) {
    this.#root = apiUrl.replace(/\/+$/, '');
    this.#token = token;
    this.#send = proxiedFetch(apiUrl, process.env) ?? fetch;
  }

  async call(method: string, fields: Fields = {}, signal?: AbortSignal): Promise<unknown> {
    const form = new URLSearchParams();
    for (const [name, value] of Object.entries(fields)) {
      if (value !== undefined) form.set(name, typeof value === 'string' ? value : JSON.stringify(value));
    }
    const headers = { authorization: `Bearer ${this.#token}`, 'content-type': 'application/x-www-form-urlencoded' };
    const request = { method: 'POST', headers, body: String(form), signal };
    const response = await this.#fetch(`${this.#root}/${method}`, request, PATIENCE_MS);
    const answer = envelope.safeParse(await response.json().catch(() => undefined)).data;
    if (TURNED_AWAY.includes(response.status)) throw new ChannelError(`${method} got HTTP ${response.status}.`);
    if (!answer) throw new Error(`${method} got HTTP ${response.status}, and no answer of Slack's.`);
    if (answer.ok) return answer;

    const { error = `HTTP ${response.status}`, needed } = answer;
    if (response.status >= 500 || UNCERTAIN.test(error)) throw new Error(`Slack failed at ${method}: ${error}`);
    // An app without the scopes for files can still write, and so can say what it lacks.
    const permanent = !PASSING.test(error) || (error === 'missing_scope' && method.startsWith('files.'));
    throw new ChannelError(`Slack refused ${method}: ${error}${needed ? ` (it needs ${needed})` : ''}`, { permanent });
  }

  /** The address of a file that is only linked is its sender's choice. On a redirect elsewhere, `fetch` drops the token. */
  async download(url: string): Promise<Response> {
    if (!URL.canParse(url) || ![FILE_HOST, new URL(this.#root).origin].includes(new URL(url).origin)) {
      throw new ChannelError('The file is not kept on Slack.', { permanent: true });
    }
    return this.#fetch(url, { headers: { authorization: `Bearer ${this.#token}` } }, TRANSFER_PATIENCE_MS);
  }

  /** The address is signed, so no token goes along. */
  async upload(url: string, data: Uint8Array): Promise<void> {
    const request = { method: 'POST', headers: { 'content-type': 'application/octet-stream' }, body: data };
    const { ok, status } = await this.#fetch(url, request, TRANSFER_PATIENCE_MS);
    if (!ok) throw new ChannelError(`The upload got HTTP ${status}.`, { permanent: status < 500 });
  }

  async #fetch(url: string, init: RequestInit, patienceMs: number): Promise<Response> {
    const response = await fetchWhole(this.#send, url, init, patienceMs).catch((error: unknown) => {
      throw new Error(`Slack did not answer: ${messageOf(Object(error).cause ?? error)}`);
    });
    if (response.status === 429) throw pause(response.headers.get('retry-after'));
    return response;
  }
}

export function pause(seconds: unknown): ChannelError {
  return new ChannelError('Slack asks for a pause.', { retryAfterMs: Math.max(Number(seconds) || 0, 1) * 1000 });
}
