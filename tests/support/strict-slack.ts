/** A Slack that keeps the documented rules that Crabline and `emulate` do not: Socket Mode, clicks, pings and limits. */
import { type Context, Hono } from 'hono';
import { parse } from 'node-html-parser';
import { toHTML } from 'slack-markdown';
import { createAdapter } from '../../src/channels/slack/index.js';
import type { Posted, Said, StandIn } from './channel-suite.js';
import { type PlatformServer, servePlatform } from './platform-server.js';

export const TOKENS = { token: 'xoxb-right-t0ken', appToken: 'xapp-right-t0ken' };
export const BOT = 'UBOT';
export const USER = 'U42';
export const CHANNELS = { direct: 'D10', group: 'C11', closed: 'C13' };

type Fields = Record<string, string | undefined>;

interface Block {
  text?: { type: string; text: string; verbatim?: boolean };
  elements?: { action_id: string; text: { text: string }; value: string }[];
}

interface Stored {
  channel: string;
  ts: string;
  thread_ts?: string;
  user: string;
  text: string;
  bot_id?: string;
  subtype?: string;
  blocks?: Block[];
  files?: { id: string; name: string; mimetype?: string; subtype?: string; size: number; url_private?: string }[];
  findsNames?: boolean;
}

export const escaped = (text: string): string =>
  text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
export const unescaped = (text: string): string =>
  text.replaceAll('&lt;', '<').replaceAll('&gt;', '>').replaceAll('&amp;', '&');

/** Slack's side of Socket Mode. What is sent while nobody is connected is lost. */
export class SocketMode {
  readonly unacknowledged = new Set<string>();
  greets = true;
  server!: PlatformServer;
  #envelopes = 0;

  async serve(app: Hono): Promise<void> {
    this.server = await servePlatform(app, (socket) => {
      socket.on('message', (frame) => this.unacknowledged.delete(JSON.parse(String(frame)).envelope_id));
      if (this.greets) socket.send(JSON.stringify({ type: 'hello' }));
    });
  }

  opening(): object {
    return { ok: true, url: `${this.server.url.replace('http', 'ws')}/link?ticket=1` };
  }

  push(type: string, payload: object): void {
    const envelope_id = `envelope-${++this.#envelopes}`;
    this.unacknowledged.add(envelope_id);
    [...this.server.sockets].at(-1)?.send(JSON.stringify({ type, envelope_id, payload }));
  }

  announce(event: object): void {
    this.push('events_api', { type: 'event_callback', event });
  }
}

export class StrictSlack extends SocketMode implements StandIn {
  readonly userId = USER;
  readonly calls: string[] = [];
  readonly messages: Stored[] = [];
  /** By method, or `download`: what answers the next request, once. `usual` does what would have been done. */
  readonly next = new Map<string, (c: Context, usual: () => Response) => Response | Promise<Response>>();
  /** How far Slack's clock is ahead. */
  laterSeconds = 0;
  readonly #files = new Map<string, { name: string; data: Uint8Array }>();
  #micros = 0;
  #thread: string | undefined;

  static async start(): Promise<StrictSlack> {
    const slack = new StrictSlack();
    await slack.serve(slack.#routes());
    return slack;
  }

  adapter(secret?: string, tokens = secret ? { token: secret, appToken: secret } : TOKENS) {
    return createAdapter({ ...tokens, allowFrom: [USER], apiUrl: `${this.server.url}/api` });
  }

  async say({ text, where, from, mention, file }: Said, fields: object = {}): Promise<void> {
    const channel = where ? CHANNELS.group : CHANNELS.direct;
    if (where === 'thread') this.#thread ??= this.#add({ channel, user: USER, text: 'A topic' }).ts;
    const files = file && [{ ...this.#describe(this.#keep(file.name, file.data)), mimetype: file.mediaType }];
    this.#add({
      channel,
      thread_ts: where === 'thread' ? this.#thread : undefined,
      text: (mention ? `<@${BOT}> ` : '') + escaped(text),
      ...(from ? { user: 'UOTHER', bot_id: 'B2' } : { user: USER }),
      ...(files && { subtype: 'file_share', files }),
      ...fields,
    });
  }

  revise(text?: string): void {
    const stored = this.messages.findLast(({ user }) => user === USER);
    const { channel, ...previous_message } = stored;
    const edit = { text: text?.replace('@bot', `<@${BOT}>`), edited: { user: USER, ts: this.#ts() } };
    const { channel: _, ...message } = Object.assign(stored, text ? edit : { attachments: [{ text: 'a preview' }] });
    if (text?.includes('@bot')) this.announce({ ...stored, type: 'app_mention' });
    this.announce({ type: 'message', subtype: 'message_changed', channel, ts: this.#ts(), message, previous_message });
  }

  posts(): Posted[] {
    return this.messages
      .filter(({ user }) => user === BOT)
      .map(({ channel, thread_ts, text, blocks = [], files, findsNames }) => {
        const section = blocks[0]?.text;
        const shown = section?.text ?? text;
        const finds = section ? section.type === 'mrkdwn' && !section.verbatim : findsNames;
        return {
          chat: { id: channel, ...(thread_ts && { thread: thread_ts }) },
          text: unescaped(shown),
          pings: /<[@!]/.test(text + shown) || (finds === true && /@\w/.test(shown)),
          buttons: blocks.flatMap(({ elements = [] }) => elements.map((button) => button.text.text)),
          file: this.#files.get(files?.[0]?.id ?? ''),
        };
      });
  }

  async click(label: string, user = USER): Promise<void> {
    const buttonIn = ({ blocks }: Stored) => blocks?.[1]?.elements?.find(({ text }) => text.text === label);
    const holder = this.messages.findLast(buttonIn);
    if (!holder) throw new Error(`There is no button "${label}".`);
    this.push('interactive', {
      type: 'block_actions',
      user: { id: user, username: 'ann' },
      channel: { id: holder.channel },
      message: this.#listed(holder),
      actions: [{ ...buttonIn(holder), action_ts: this.#ts() }],
    });
  }

  /** The parser takes text as it was typed, so Slack's three entities are undone in what it finds. */
  codeShown(from: number): string[][] {
    return this.messages
      .filter(({ user }) => user === BOT)
      .slice(from)
      .map(({ text }) =>
        parse(toHTML(text), { blockTextElements: {} })
          .querySelectorAll('pre')
          .map((pre) => unescaped(pre.text)),
      );
  }

  /** As every few hours. Slack leaves the socket open, and answers no closing handshake. */
  refresh(): void {
    for (const socket of this.server.sockets) {
      socket.send(JSON.stringify({ type: 'disconnect', reason: 'refresh_requested' }));
      socket.pause();
    }
  }

  failNextSend(fault: 'rate_limit' | 'gone' | 'outage'): void {
    this.next.set('chat.postMessage', (c) => {
      if (fault === 'outage') return c.text('Bad Gateway', 502);
      return fault === 'gone' ? c.json({ ok: false, error: 'is_archived' }) : rateLimit(c, 2);
    });
  }

  close(): Promise<void> {
    return this.server.close();
  }

  #ts(): string {
    this.#micros = Math.max(this.#micros + 1, (Date.now() + this.laterSeconds * 1000) * 1000);
    return String(this.#micros).replace(/\d{6}$/, '.$&');
  }

  #add(fields: Omit<Stored, 'ts'>): Stored {
    const stored = { ts: this.#ts(), ...fields };
    this.messages.push(stored);
    if (stored.channel !== CHANNELS.direct && stored.text.includes(`<@${BOT}>`)) {
      this.announce({ ...stored, type: 'app_mention' });
    }
    this.announce({ ...stored, type: 'message' });
    return stored;
  }

  /** As history shows it: without its channel, and as the head of its thread if it has one. */
  #listed({ channel: _, ...stored }: Stored): object {
    const latest_reply = this.messages.findLast(({ thread_ts }) => thread_ts === stored.ts)?.ts;
    return { ...stored, ...(latest_reply && { thread_ts: stored.ts, latest_reply }) };
  }

  #keep(name: string, data: Uint8Array): string {
    const id = `F${this.#files.size}`;
    this.#files.set(id, { name, data });
    return id;
  }

  #describe(id: string) {
    const { name = '', data = [] } = this.#files.get(id) ?? {};
    return { id, name, size: data.length, url_private: `${this.server.url}/files-pri/${id}` };
  }

  #routes(): Hono {
    const answer = (c: Context, name: string, usual: () => Response): Response | Promise<Response> => {
      const instead = this.next.get(name);
      this.next.delete(name);
      this.calls.push(name);
      return instead ? instead(c, usual) : usual();
    };
    const bears = (c: Context, token: string): boolean => c.req.header('authorization') === `Bearer ${token}`;
    return new Hono()
      .post('/api/:method', async (c) => {
        const method = c.req.param('method');
        const fields = Object.fromEntries(new URLSearchParams(await c.req.text()));
        const allowed = bears(c, method === 'apps.connections.open' ? TOKENS.appToken : TOKENS.token);
        return answer(c, method, () => {
          const result = allowed ? this.#call(method, fields) : 'invalid_auth';
          return c.json(typeof result === 'string' ? { ok: false, error: result } : { ok: true, ...result });
        });
      })
      .post('/upload/:id', async (c) => {
        const data = new Uint8Array(await c.req.arrayBuffer());
        Object.assign(this.#files.get(c.req.param('id')) ?? {}, { data });
        return c.text(`OK - ${data.length}`);
      })
      .get('/files-pri/:id', (c) =>
        answer(c, 'download', () =>
          bears(c, TOKENS.token) ? new Response(this.#files.get(c.req.param('id'))?.data.slice()) : loginPage(c),
        ),
      );
  }

  /** A string is an error. */
  #call(method: string, fields: Fields): object | string {
    const { channel = '', ts, thread_ts } = fields;
    if (channel === CHANNELS.closed) return 'not_in_channel';
    const here = this.messages.filter((it) => it.channel === channel);
    switch (method) {
      case 'auth.test':
        return { user: 'perdure', user_id: BOT };
      case 'apps.connections.open':
        return this.opening();
      case 'users.info':
        return { user: { name: 'ann', real_name: 'Ann Lee' } };
      case 'users.conversations':
        return paged('channels', [{ id: 'C13' }, { id: 'D10', user: USER }, { id: 'C11' }], { ...fields, limit: '2' });
      case 'conversations.history': {
        const newestFirst = here.filter((it) => !it.thread_ts).reverse();
        return this.#history(newestFirst, fields);
      }
      case 'conversations.replies': {
        const thread = here.filter((it) => it.ts === ts || (it.thread_ts === ts && it.ts > (fields.oldest ?? '')));
        return this.#history(thread, fields);
      }
      case 'chat.postMessage':
        return problemWith(fields) ?? this.#add({ channel, thread_ts, user: BOT, bot_id: 'B1', ...contentOf(fields) });
      case 'chat.update': {
        const edited = here.find((it) => it.ts === ts);
        if (!edited) return 'message_not_found';
        if (Buffer.byteLength(fields.text ?? '') > 4000) return 'msg_too_long';
        return problemWith(fields) ?? Object.assign(edited, contentOf({ parse: 'client', ...fields }));
      }
      case 'files.info':
        return { file: this.#describe(fields.file ?? '') };
      case 'files.getUploadURLExternal': {
        const file_id = this.#keep(fields.filename ?? '', new Uint8Array());
        return Number(fields.length) > 0 ? { file_id, upload_url: `${this.server.url}/upload/${file_id}` } : 'no_file';
      }
      case 'files.completeUploadExternal': {
        const files = JSON.parse(fields.files ?? '').map(({ id }: { id: string }) => this.#describe(id));
        // Such a message has no `bot_id`.
        return this.#add({ channel: fields.channel_id ?? '', thread_ts, user: BOT, text: '', files });
      }
      default:
        return 'unknown_method';
    }
  }

  #history(messages: Stored[], fields: Fields): object {
    const listed = messages.map((it) => this.#listed(it));
    return paged('messages', listed, fields);
  }
}

export function rateLimit(c: Context, seconds: number): Response {
  return c.json({ ok: false, error: 'ratelimited' }, 429, { 'retry-after': String(seconds) });
}

export function loginPage(c: Context): Response {
  return c.html('<!doctype html><title>Sign in to Slack</title>');
}

function paged(name: string, all: object[], { cursor = '0', limit = '100' }: Fields): object {
  const end = Number(cursor) + Number(limit);
  const response_metadata = { next_cursor: end < all.length ? String(end) : '' };
  return { [name]: all.slice(Number(cursor), end), response_metadata };
}

/** Blocks stay unless others are given. */
function contentOf({ text = '', blocks, parse = 'none', link_names }: Fields) {
  return { text, findsNames: parse !== 'none' || link_names === 'true', ...(blocks && { blocks: JSON.parse(blocks) }) };
}

function problemWith({ text, blocks = '[]' }: Fields): string | undefined {
  const [section, actions]: Block[] = JSON.parse(blocks);
  const ids = actions?.elements?.map(({ action_id }) => action_id) ?? [];
  if ((section?.text?.text.length ?? 0) > 3000 || new Set(ids).size < ids.length) return 'invalid_blocks';
  return text ? undefined : 'no_text';
}
