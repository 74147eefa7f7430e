/** A Feishu that keeps the documented rules that Crabline does not: uuids, threads, files, edits, clicks and limits. */
import { Parser } from 'commonmark';
import { type Context, Hono } from 'hono';
import { createAdapter } from '../../src/channels/feishu/index.js';
import type { Posted, Said, StandIn } from './channel-suite.js';
import { FeishuEvents } from './feishu-events.js';
import { type PlatformServer, servePlatform } from './platform-server.js';

export const APP = { appId: 'cli_0123456789abcdef', appSecret: 'right-Zq81-secret' };
export const BOT = { key: '@_user_1', id: { open_id: 'ou_bot' }, name: 'Perdure' };
export const CHATS = { direct: 'oc_direct', group: 'oc_group' };

interface Card {
  config?: { update_multi?: boolean };
  elements: {
    content?: string;
    text?: { content: string };
    actions?: { text: { content: string }; value: object }[];
  }[];
}

interface Sent {
  id: string;
  chat: Posted['chat'];
  msg_type: string;
  content: string;
  uuid?: string;
}

type Answer = (c: Context) => Response;

export const refusal =
  (code: number, status = 400, headers: Record<string, string> = {}): Answer =>
  (c) =>
    // It quotes the token, as a careless proxy might.
    Response.json({ code, msg: `Not for ${c.req.header('authorization')}` }, { status, headers });

const FAULTS = {
  outage: (c) => c.text('Bad Gateway', 502),
  gone: refusal(230002),
  rate_limit: refusal(99991400, 429, { 'x-ogw-ratelimit-reset': '2' }),
} satisfies Record<string, Answer>;

/** What a reader sees of a card. Character references are not read in a code block, nor in plain text. */
export function textOf(content: string): string {
  const [first] = (JSON.parse(content) as Card).elements;
  const unescaped = (whole: string, code?: string): string => (code ? String.fromCharCode(Number(code)) : whole);
  return first?.text?.content ?? first?.content?.replace(/^```.*?^```|&#(\d+);/gms, unescaped) ?? '';
}

/** All that is given of a card of schema 2.0, unless its original is asked for. */
export const REDUCED_CARD = {
  title: null,
  elements: [
    [
      { tag: 'img', image_key: 'img_v3' },
      { tag: 'text', text: '请升级至最新版本客户端，以查看内容' },
    ],
  ],
};

export class StrictFeishu implements StandIn {
  readonly userId = 'ou_user';
  readonly events = new FeishuEvents();
  readonly sent: Sent[] = [];
  /** By key. */
  readonly files = new Map<string, { name: string; data: Uint8Array }>();
  /** Each is given once, in place of the right answer. `accepted` is given after the message has been posted. */
  next: { send?: Answer; accepted?: Answer; download?: Answer; lookUp?: Answer; endpoint?: Answer } = {};
  /** Access tokens are numbered from 1. Those up to `revoked` are refused. */
  tokens = { issued: 0, revoked: 0, seconds: 7200 };
  /** Until a version of the app is published, it has no bot. */
  published = true;
  server!: PlatformServer;
  /** The chat of each message of a user's. */
  readonly #said = new Map([['om_root', CHATS.group]]);

  static async start(): Promise<StrictFeishu> {
    const feishu = new StrictFeishu();
    feishu.server = await servePlatform(feishu.#routes(), (socket) => feishu.events.accept(socket));
    return feishu;
  }

  adapter(appSecret = APP.appSecret, options?: Parameters<typeof createAdapter>[1]) {
    return createAdapter({ ...APP, appSecret, allowFrom: [this.userId], apiUrl: `${this.server.url}/` }, options);
  }

  async say({ text, where, from, mention, file }: Said, fields: object = {}): Promise<void> {
    const message_id = `om_${this.#said.size}`;
    const chat_id = where ? CHATS.group : CHATS.direct;
    this.#said.set(message_id, chat_id);
    if (file) this.files.set('file_in', file);
    const content = file
      ? { file_key: 'file_in', file_name: file.name }
      : { text: mention ? `${BOT.key} ${text}` : text };
    this.events.push('im.message.receive_v1', {
      sender: { sender_type: from ?? 'user', sender_id: { open_id: from ? 'ou_other' : this.userId, user_id: null } },
      message: {
        message_id,
        chat_id,
        chat_type: where ? 'group' : 'p2p',
        message_type: file ? 'file' : 'text',
        content: JSON.stringify(content),
        ...(mention && { mentions: [BOT] }),
        ...(where === 'thread' && { thread_id: 'omt_1', root_id: 'om_root', parent_id: 'om_root' }),
        ...fields,
      },
    });
  }

  posts(): Posted[] {
    return this.sent.map(({ chat, msg_type, content }) => {
      if (msg_type === 'file') return { chat, text: '', file: this.files.get(JSON.parse(content).file_key) };
      const buttons = buttonsOf(content).map(({ text }) => text.content);
      // At its worst, Feishu would find a tag in code too, or once the escapes are undone.
      return { chat, text: textOf(content), buttons, pings: /<\s*at\b/i.test(content + textOf(content)) };
    });
  }

  async click(label: string, open_id = this.userId): Promise<void> {
    const all = this.sent.flatMap((message) => buttonsOf(message.content).map((button) => ({ ...message, ...button })));
    const button = all.findLast(({ text }) => text.content === label);
    this.events.push('card.action.trigger', {
      operator: { open_id },
      action: { tag: 'button', value: button?.value },
      context: { open_message_id: button?.id, open_chat_id: button?.chat.id },
    });
  }

  /** No parser of a card's Markdown is published. Its fences are CommonMark's, but only of three backticks. */
  codeShown(from: number): string[][] {
    return this.sent.slice(from).map(({ content }) => {
      const markdown = JSON.parse(content).elements[0].content.replace(/`{3,}/g, '```');
      const blocks = [];
      for (let node = new Parser().parse(markdown).firstChild; node; node = node.next) {
        if (node.type === 'code_block') blocks.push(node.literal);
      }
      return blocks;
    });
  }

  failNextSend(fault: keyof typeof FAULTS): void {
    this.next.send = FAULTS[fault];
  }

  close(): Promise<void> {
    return this.server.close();
  }

  #routes(): Hono {
    const isApp = (id: string, secret: string): boolean => id === APP.appId && secret === APP.appSecret;
    const api = new Hono()
      .post('/auth/v3/tenant_access_token/internal', async (c) => {
        const { app_id, app_secret } = await c.req.json();
        if (!isApp(app_id, app_secret)) return c.json({ code: 10014, msg: `app secret invalid: ${app_secret}` });
        return c.json({
          code: 0,
          tenant_access_token: `t-access-${++this.tokens.issued}`,
          expire: this.tokens.seconds,
        });
      })
      .use(async (c, next) => {
        const number = Number(/^Bearer t-access-(\d+)$/.exec(c.req.header('authorization') ?? '')?.[1]);
        return number > this.tokens.revoked ? next() : refusal(99991663)(c);
      })
      .get('/bot/v3/info', (c) =>
        this.published ? c.json({ code: 0, bot: { app_name: BOT.name, ...BOT.id } }) : refusal(11205)(c),
      )
      .post('/im/v1/files', async (c) => {
        const { file, file_name, file_type } = await c.req.parseBody();
        if (!(file instanceof Blob) || file_type !== 'stream') return refusal(234001)(c);
        const file_key = `file_${this.files.size}`;
        this.files.set(file_key, { name: String(file_name), data: new Uint8Array(await file.arrayBuffer()) });
        return c.json({ code: 0, data: { file_key } });
      })
      .post('/im/v1/messages', async (c) => {
        if (c.req.query('receive_id_type') !== 'chat_id') return refusal(99992402)(c);
        return this.#create(c, { id: (await c.req.json()).receive_id });
      })
      .post('/im/v1/messages/:id/reply', async (c) => {
        const id = this.#said.get(c.req.param('id'));
        if (!id) return refusal(230011)(c);
        return this.#create(c, { id, ...((await c.req.json()).reply_in_thread && { thread: c.req.param('id') }) });
      })
      // Only a card is edited this way. The other way, for a text or a post, works 20 times.
      .patch('/im/v1/messages/:id', async (c) => {
        const message = this.sent.find(({ id }) => id === c.req.param('id'));
        const shared = message?.msg_type === 'interactive' && JSON.parse(message.content).config?.update_multi;
        const code = shared ? faultInCard(await c.req.text()) : 230001;
        if (code || !message) return refusal(code)(c);
        message.content = (await c.req.json()).content;
        return c.json({ code: 0 });
      })
      .get('/im/v1/messages/:id', (c) => {
        const sender = { id: this.sent.some(({ id }) => id === c.req.param('id')) ? APP.appId : this.userId };
        const text = `Text of ${c.req.param('id')}`;
        const card =
          c.req.query('card_msg_content_type') === 'user_card_content'
            ? { schema: '2.0', body: { elements: [{ tag: 'markdown', content: text }] } }
            : REDUCED_CARD;
        const isCard = sender.id === APP.appId || c.req.param('id').startsWith('om_card');
        const content = JSON.stringify(isCard ? card : { text });
        const item = { sender, msg_type: isCard ? 'interactive' : 'text', body: { content } };
        return this.#take('lookUp')?.(c) ?? c.json({ code: 0, data: { items: [item] } });
      })
      .get('/im/v1/messages/:id/resources/:key', (c) => {
        const { id, key } = c.req.param();
        const file = this.files.get(key);
        const type = key.startsWith('img_') ? 'image' : 'file';
        if (!file || !this.#said.has(id) || c.req.query('type') !== type) return refusal(234003)(c);
        return this.#take('download')?.(c) ?? new Response(file.data.slice());
      });
    return new Hono().route('/open-apis', api).post('/callback/ws/endpoint', async (c) => {
      const { AppID, AppSecret } = await c.req.json();
      if (!isApp(AppID, AppSecret)) return c.json({ code: 514, msg: 'auth failed' });
      return this.#take('endpoint')?.(c) ?? c.json(endpointAt(this.server.url));
    });
  }

  #take(kind: keyof StrictFeishu['next']): Answer | undefined {
    const answer = this.next[kind];
    delete this.next[kind];
    return answer;
  }

  async #create(c: Context, chat: Posted['chat']): Promise<Response> {
    const fault = this.#take('send');
    if (fault) return fault(c);
    const { msg_type, content, uuid } = await c.req.json();
    const code = msg_type === 'interactive' ? faultInCard(await c.req.text()) : 0;
    if (code || uuid?.length > 50) return refusal(code || 99992402)(c);
    let message = this.sent.find((earlier) => uuid && earlier.uuid === uuid);
    if (!message) {
      message = { id: `om_bot${this.sent.length}`, chat, msg_type, content, uuid };
      this.sent.push(message);
    }
    return this.#take('accepted')?.(c) ?? c.json({ code: 0, data: { message_id: message.id } });
  }
}

export function endpointAt(url: string): object {
  const URL = `${url.replace('http', 'ws')}/ws?fpid=1&device_id=1&service_id=1&ticket=socket-ticket`;
  return { code: 0, data: { URL, ClientConfig: { PingInterval: 120 } } };
}

function buttonsOf(content: string) {
  return ((JSON.parse(content) as Partial<Card>).elements ?? []).flatMap(({ actions = [] }) => actions);
}

/** The code with which this request is refused, or 0. */
function faultInCard(request: string): number {
  if (Buffer.byteLength(request) > 30_000) return 230025;
  const { elements } = JSON.parse(JSON.parse(request).content) as Card;
  const hasImage = elements.some(({ content = '' }) => /!\[.*\]\(/.test(content));
  return hasImage || elements.some(({ actions }) => actions?.length === 0) ? 230099 : 0;
}
