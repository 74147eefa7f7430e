/** A Discord that keeps the documented rules that Crabline does not: nonces, signed addresses, clicks and limits. */
import { parse } from 'discord-markdown-parser';
import { type Context, Hono } from 'hono';
import type { WebSocket } from 'ws';
import { createAdapter } from '../../src/channels/discord/index.js';
import type { Posted, Said, StandIn } from './channel-suite.js';
import { type PlatformServer, servePlatform } from './platform-server.js';

const TOKEN = 'right-token';
export const BOT = { id: '900', username: 'perdure', bot: true };
export const USER = { id: '42', username: 'user' };
export const CHANNELS = { direct: '10', group: '11', thread: '12', closed: '13' };
const GUILD = '7';
export const BOT_ROLE = '70';

interface Body {
  content?: string;
  nonce?: string;
  enforce_nonce?: boolean;
  allowed_mentions?: { parse: string[] };
  components?: { components: { label: string; custom_id: string }[] }[];
}

interface Stored extends Body {
  id: string;
  channel_id: string;
  author: object;
  mentions?: object[];
  file?: { name: string; mediaType?: string; data: Uint8Array };
}

export class StrictDiscord implements StandIn {
  readonly userId = USER.id;
  readonly answeredClicks: string[] = [];
  logins = { used: 0, remaining: 1000 };
  /** Whether a session can be resumed, and the code with which the last socket was closed. */
  session = { resumable: true, closedWith: 0 };
  heartbeat = { everyMs: 45_000, answered: true };
  /** Each happens once. */
  next: { send?: 'rate_limit' | 'gone' | 'outage' | 'lost_answer'; download?: 'login_page'; open?: 'too_fast' } = {};
  server!: PlatformServer;
  readonly #messages: Stored[] = [];
  /** What the session has been sent, or would have been. A resumption replays it. */
  #dispatched: { op: 0; t: string; s: number; d: object }[] = [];
  #live: WebSocket | undefined;
  #sequence = 0;
  #signature = 0;

  static async start(): Promise<StrictDiscord> {
    const discord = new StrictDiscord();
    discord.server = await servePlatform(discord.#routes(), (socket) => {
      socket.send(JSON.stringify({ op: 10, d: { heartbeat_interval: discord.heartbeat.everyMs } }));
      socket.on('close', (code) => Object.assign(discord.session, { closedWith: code }));
      socket.on('message', (frame) => {
        const { op, d } = JSON.parse(String(frame));
        if (op === 1 && discord.heartbeat.answered) socket.send(JSON.stringify({ op: 11 }));
        if (op === 6) discord.#resume(socket, d.seq);
        if (op !== 2) return;
        if (d.token !== TOKEN) return socket.close(4004);
        discord.logins.used++;
        discord.#live = socket;
        discord.#dispatched = [];
        const resume_gateway_url = discord.server.url.replace('http', 'ws');
        discord.#dispatch('READY', { user: BOT, session_id: 'session', resume_gateway_url });
        discord.#dispatch('GUILD_CREATE', { id: GUILD, roles: [{ id: BOT_ROLE, tags: { bot_id: BOT.id } }] });
      });
    });
    return discord;
  }

  adapter(token = TOKEN) {
    return createAdapter({ token, allowFrom: [USER.id], apiUrl: `${this.server.url}/api` });
  }

  async say({ text, where, from, mention, file }: Said, fields: object = {}): Promise<void> {
    const content = mention ? `<@${BOT.id}> ${text}` : text;
    const author = from ? { id: '901', username: 'other', bot: true } : USER;
    this.#add({ channel_id: CHANNELS[where ?? 'direct'], author, content, file, ...fields });
  }

  revise(text?: string): void {
    const stored = this.#messages.findLast(({ author }) => author === USER);
    const edit = { content: text?.replace('@bot', `<@${BOT.id}>`), edited_timestamp: new Date().toISOString() };
    Object.assign(stored, text ? edit : { embeds: [{ type: 'link' }], edited_timestamp: null });
    this.#announce('MESSAGE_UPDATE', stored);
  }

  posts(): Posted[] {
    return this.#messages
      .filter(({ author }) => author === BOT)
      .map(({ channel_id, content = '', allowed_mentions, components = [], file }) => ({
        chat: { id: channel_id },
        text: content,
        pings: /@everyone|@here|<@/.test(content) && allowed_mentions?.parse.length !== 0,
        buttons: components.flatMap((row) => row.components.map(({ label }) => label)),
        file,
      }));
  }

  async click(label: string, user = USER): Promise<void> {
    const [channel_id, custom_id] = this.#messages
      .flatMap((posted) => (posted.components ?? []).flatMap((row) => row.components.map((it) => ({ posted, it }))))
      .filter(({ it }) => it.label === label)
      .flatMap(({ posted, it }) => [posted.channel_id, it.custom_id])
      .slice(-2);
    const who = channel_id === CHANNELS.direct ? { user } : { member: { user } };
    this.#dispatch('INTERACTION_CREATE', {
      id: this.#id(),
      type: 3,
      token: 't',
      channel_id,
      data: { custom_id },
      ...who,
    });
  }

  codeShown(from: number): string[][] {
    return this.posts()
      .slice(from)
      .map(({ text }) =>
        parse(text, 'extended').flatMap(({ type, content }) => (type === 'codeBlock' ? [content] : [])),
      );
  }

  /** Opcode 7. Nothing more is sent on that socket. */
  askToReconnect(): void {
    this.#live?.send(JSON.stringify({ op: 7, d: null }));
    this.#live = undefined;
  }

  failNextSend(fault: StrictDiscord['next']['send']): void {
    this.next.send = fault;
  }

  close(): Promise<void> {
    return this.server.close();
  }

  #id(): string {
    return String((BigInt(Date.now() - Date.UTC(2015, 0, 1)) << 22n) + BigInt(++this.#sequence));
  }

  #add(fields: Omit<Stored, 'id'>): Stored {
    const stored = { id: this.#id(), ...fields };
    this.#messages.push(stored);
    this.#announce('MESSAGE_CREATE', stored);
    // The address that an event carried has expired by the time anybody wants the file.
    this.#signature++;
    return stored;
  }

  #announce(type: string, stored: Stored): void {
    this.#dispatch(type, { ...this.#shown(stored), ...(stored.channel_id !== CHANNELS.direct && { guild_id: GUILD }) });
  }

  #shown({ file, ...stored }: Stored): object {
    const url = `${this.server.url}/files/${stored.id}?signature=${this.#signature}`;
    const attachment = file && {
      id: '5',
      url,
      filename: file.name,
      content_type: file.mediaType,
      size: file.data.length,
    };
    // Without the privileged intent, a person's message in a server has its content only if it pings the bot.
    const isShown =
      stored.channel_id === CHANNELS.direct ||
      stored.author === BOT ||
      JSON.stringify([stored.content, stored.mentions]).includes(BOT.id);
    return { ...stored, ...(!isShown && { content: '' }), attachments: attachment && isShown ? [attachment] : [] };
  }

  #dispatch(t: string, d: object): void {
    this.#dispatched.push({ op: 0, t, s: ++this.#sequence, d });
    this.#live?.send(JSON.stringify(this.#dispatched.at(-1)), () => {});
  }

  /** A client that closes with 1000 or 1001 has ended its session. */
  #resume(socket: WebSocket, seq: number): void {
    const isValid = this.session.resumable && ![1000, 1001].includes(this.session.closedWith);
    const frames = isValid ? this.#dispatched.filter(({ s }) => s > seq) : [{ op: 9, d: false }];
    for (const frame of frames) socket.send(JSON.stringify(frame));
    if (!isValid) return;
    this.#live = socket;
    this.#dispatch('RESUMED', {});
  }

  #find(c: Context): Stored {
    const found = this.#messages.find(({ id }) => id === c.req.param('message'));
    if (!found) throw new Error(`There is no message at ${c.req.path}.`);
    return found;
  }

  #routes(): Hono {
    const listed = (id: string) => ({
      id,
      last_message_id:
        id === CHANNELS.closed ? this.#id() : (this.#messages.findLast((it) => it.channel_id === id)?.id ?? null),
    });
    const api = new Hono()
      .post('/interactions/:id/:token/callback', (c) => {
        this.answeredClicks.push(c.req.param('id'));
        return c.body(null, 204);
      })
      .use(async (c, next) =>
        c.req.header('authorization') === `Bot ${TOKEN}`
          ? next()
          : c.json({ code: 0, message: '401: Unauthorized' }, 401),
      )
      .get('/users/@me', (c) => c.json(BOT))
      .get('/users/@me/guilds', (c) => c.json([{ id: GUILD }]))
      .post('/users/@me/channels', (c) =>
        this.#take('open')
          ? c.json({ code: 40003, message: 'You are opening direct messages too fast' }, 400)
          : c.json(listed(CHANNELS.direct)),
      )
      .get('/guilds/:id/channels', (c) => c.json([CHANNELS.closed, CHANNELS.group].map(listed)))
      .get('/guilds/:id/threads/active', (c) => c.json({ threads: [listed(CHANNELS.thread)] }))
      .get('/gateway/bot', (c) => {
        const limit = { total: 1000, remaining: this.logins.remaining, reset_after: 60_000, max_concurrency: 1 };
        return c.json({ url: this.server.url.replace('http', 'ws'), shards: 1, session_start_limit: limit });
      })
      .use(`/channels/${CHANNELS.closed}/*`, async (c) => c.json({ code: 50001, message: 'Missing Access' }, 403))
      .post('/channels/:id/typing', (c) => c.body(null, 204))
      .post('/channels/:id/messages', (c) => this.#create(c, c.req.param('id')))
      .get('/channels/:id/messages', (c) => {
        const { after = '0', limit = '50' } = c.req.query();
        const later = this.#messages.filter(
          (it) => it.channel_id === c.req.param('id') && BigInt(it.id) > BigInt(after),
        );
        return c.json(
          later
            .slice(0, Number(limit))
            .reverse()
            .map((it) => this.#shown(it)),
        );
      })
      .get('/channels/:id/messages/:message', (c) => c.json(this.#shown(this.#find(c))))
      .patch('/channels/:id/messages/:message', async (c) => {
        const edited = Object.assign(this.#find(c), { allowed_mentions: undefined }, await c.req.json());
        return c.json(this.#shown(edited));
      });
    return new Hono().route('/api/v10', api).get('/files/:message', (c) => {
      if (this.#take('download')) return c.html('<!doctype html><title>Log in</title>');
      if (c.req.header('authorization') || c.req.query('signature') !== String(this.#signature)) return c.notFound();
      return new Response(this.#find(c).file?.data.slice());
    });
  }

  #take<Kind extends keyof StrictDiscord['next']>(kind: Kind): StrictDiscord['next'][Kind] {
    const fault = this.next[kind];
    delete this.next[kind];
    return fault;
  }

  async #create(c: Context, channel_id: string): Promise<Response> {
    const fault = this.#take('send');
    if (fault === 'outage') return c.text('Bad Gateway', 502);
    if (fault === 'gone') return c.json({ code: 50007, message: 'Cannot send messages to this user' }, 403);
    if (fault === 'rate_limit') return c.json({ message: 'Rate limited', retry_after: 2 }, 429, { 'retry-after': '2' });

    const form = c.req.header('content-type')?.startsWith('multipart') ? await c.req.formData() : undefined;
    const body: Body = form ? JSON.parse(String(form.get('payload_json'))) : await c.req.json();
    const upload = form?.get('files[0]') as File | undefined;
    const { content = '', nonce = '', components = [] } = body;
    const tooWide = components.some((row) => row.components.length > 5 || row.components.length === 0);
    if (content.length > 2000 || nonce.length > 25 || tooWide || !(content || upload)) {
      return c.json({ code: 50035, message: 'Invalid Form Body' }, 400);
    }
    const file = upload && { name: upload.name, data: new Uint8Array(await upload.arrayBuffer()) };
    const earlier = body.enforce_nonce ? this.#messages.find((it) => it.nonce === nonce) : undefined;
    const stored = earlier ?? this.#add({ ...body, channel_id, author: BOT, file });
    return fault === 'lost_answer' ? c.text('Gateway Timeout', 504) : c.json(this.#shown(stored));
  }
}
