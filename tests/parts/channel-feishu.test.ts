/** The Feishu adapter, against Crabline's server and a strict one of our own. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { startFeishuServer } from '@openclaw/crabline';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import type { ChatMessage } from '../../src/channels/adapter.js';
import { createAdapter } from '../../src/channels/feishu/index.js';
import { configuredChannels } from '../../src/channels/platforms.js';
import { splitMarkdown } from '../../src/channels/split.js';
import { channelsSettings } from '../../src/config/channels.js';
import { ABILITIES, channelSuite, type Posted, type StandIn } from '../support/channel-suite.js';
import { listening, PATIENCE } from '../support/listening.js';
import { APP, BOT, CHATS, endpointAt, REDUCED_CARD, refusal, StrictFeishu, textOf } from '../support/strict-feishu.js';

async function crabline(): Promise<StandIn> {
  const folder = await mkdtemp(join(tmpdir(), 'perdure-feishu-'));
  const posts: Posted[] = [];
  const { manifest, close } = await startFeishuServer({
    recorderPath: join(folder, 'calls.jsonl'),
    onEvent({ body }) {
      const { stage, message } = Object(body);
      if (stage === 'outbound.accepted')
        posts.push({ chat: { id: message.chat_id }, text: textOf(message.body.content) });
    },
  });
  const { appId, appSecret, adminToken, baseUrl, endpoints } = manifest;
  const userId = 'ou_user';
  return {
    userId,
    adapter: () => createAdapter({ appId, appSecret, allowFrom: [userId], apiUrl: baseUrl }),
    async say({ text }) {
      const response = await fetch(endpoints.adminInboundUrl, {
        method: 'POST',
        headers: { 'content-type': 'application/json', 'x-crabline-admin-token': adminToken },
        body: JSON.stringify({ chatId: 'oc_direct', senderId: userId, text, fragments: 3 }),
      });
      expect(response.status, await response.text()).toBe(200);
    },
    posts: () => posts,
    async close() {
      await close();
      await rm(folder, { recursive: true });
    },
  };
}

channelSuite('Feishu, as Crabline plays it', [], crabline);
// Feishu has no event for an edit.
channelSuite(
  'Feishu, played strictly',
  ABILITIES.filter((ability) => ability !== 'revisions'),
  StrictFeishu.start,
);

describe('what is particular to Feishu', () => {
  const chat = { id: CHATS.direct };
  const key = 'a'.repeat(24);
  const data = new TextEncoder().encode('OggS');
  let feishu: StrictFeishu;

  const sayAs = (message_type: string, content: object, fields?: object): Promise<void> =>
    feishu.say({ text: '' }, { message_type, content: JSON.stringify(content), ...fields });
  const acknowledged = (): Promise<unknown> => vi.waitUntil(() => feishu.events.unacknowledged.size === 0, PATIENCE);
  const caught = (error: unknown): unknown => error;

  beforeEach(async () => {
    feishu = await StrictFeishu.start();
  });
  afterEach(() => feishu.close());

  it('opens from the config at any apiUrl, such as that of Lark, and names a malformed app id', async () => {
    const open = (appId: string) =>
      configuredChannels(channelsSettings.parse({ feishu: { ...APP, appId, apiUrl: feishu.server.url } }))[0]?.open();
    expect(await (await open(APP.appId))?.check()).toBe(BOT.name);
    await expect(open('cli_123')).rejects.toThrow('channels.feishu.appId: expected cli_ and 16 hex digits.');
  });

  it('acknowledges an event only once it is stored, and lets no later one of its chat pass it', async () => {
    const over = new AbortController();
    onTestFinished(() => over.abort());
    const texts: string[] = [];
    let store = (): void => {};
    const stored = new Promise<void>((resolve) => {
      store = resolve;
    });
    const receive = async (event: object): Promise<void> => {
      if (texts.push(Object(event).text) === 1) await stored;
    };
    await feishu.say({ text: 'slow' });
    await feishu.say({ text: 'next' });
    await feishu.say({ text: 'elsewhere', where: 'group', mention: true });
    void feishu.adapter().listen({ receive, connected() {}, bookmark: undefined, saveBookmark() {} }, over.signal);
    await vi.waitUntil(() => !feishu.events.unacknowledged.has('event-3'), PATIENCE);
    expect([texts, feishu.events.unacknowledged.size]).toEqual([['slow', 'elsewhere'], 2]);
    store();
    await acknowledged();
    expect(texts).toEqual(['slow', 'elsewhere', 'next']);
  });

  it('connects before the app is published, as the console needs, and hears a mention afterwards', async () => {
    feishu.published = false;
    const { events } = await listening(feishu.adapter());
    feishu.published = true;
    await feishu.say({ text: 'hello', where: 'group', mention: true });
    await acknowledged();
    expect(events).toMatchObject([{ text: 'hello', addressed: true }]);
  });

  it("quotes what is replied to, a thread's head once, and takes a thread under its own message for its chat", async () => {
    const adapter = feishu.adapter();
    const { events } = await listening(adapter);
    const own = await adapter.send({ id: CHATS.group }, { key, markdown: 'Which?' });
    await feishu.say({ text: 'right?', where: 'group', mention: true }, { parent_id: 'om_other' });
    for (const text of ['one', 'two']) await feishu.say({ text, where: 'thread', mention: true });
    await feishu.say({ text: 'Blue', where: 'thread' }, { root_id: own, parent_id: own });
    await acknowledged();
    const quotes = (events as ChatMessage[]).map(({ quoted }) => quoted?.text);
    expect(quotes).toEqual(['Text of om_other', 'Text of om_root', undefined, `Text of ${own}`]);
    expect(events[3]?.chat).toEqual({ id: CHATS.group });
  });

  it("reads a card that is passed on in its original form, as somebody else's words", async () => {
    const { events } = await listening(feishu.adapter());
    await sayAs('interactive', REDUCED_CARD, { message_id: 'om_card' });
    await acknowledged();
    feishu.next.lookUp = refusal(230011);
    await sayAs('interactive', { title: '/new', elements: [[{ tag: 'text', text: 'Build failed' }]] });
    await acknowledged();
    expect(events).toMatchObject([
      { text: '[forwarded] Text of om_card', forwarded: true, files: [] },
      { text: '[forwarded] /new\nBuild failed', forwarded: true },
    ]);
  });

  it('gives a message the same id when it comes again as a new event', async () => {
    const { events } = await listening(feishu.adapter());
    await feishu.say({ text: 'once' });
    await feishu.say({ text: 'once' }, { message_id: 'om_1' });
    await acknowledged();
    expect(events).toMatchObject([{ id: 'om_1' }, { id: 'om_1' }]);
  });

  it('ends when the connection is cut, goes silent or cannot be made, and leaves no socket', async () => {
    const cut = await listening(feishu.adapter());
    for (const socket of feishu.server.sockets) socket.terminate();
    expect(String(await cut.ended)).toMatch(/was cut, or went silent/);

    feishu.events.answersPings = false;
    const silent = await listening(feishu.adapter(undefined, { pongSeconds: 0.02 }));
    expect(String(await silent.ended)).toMatch(/was cut, or went silent/);

    feishu.next.endpoint = (c) => c.json({ code: 1000040350, msg: 'Too many connections' });
    await expect(listening(feishu.adapter())).rejects.toThrow('Too many connections (code 1000040350)');
    feishu.next.endpoint = (c) => c.json(endpointAt('nonsense'));
    await expect(listening(feishu.adapter())).rejects.toThrow('could not be opened');

    expect(await (await listening(feishu.adapter())).hangUp()).toBeUndefined();
    await vi.waitUntil(() => feishu.server.sockets.size === 0, PATIENCE);
  });

  it('keeps the text, links, code and pictures of a rich post', async () => {
    const adapter = feishu.adapter();
    const { events } = await listening(adapter);
    feishu.files.set('img_1', { name: '', data });
    const content = [
      [
        { tag: 'at', user_id: BOT.key },
        { tag: 'text', text: 'Ask ', style: ['bold'] },
        { tag: 'at', user_id: '@_user_10' },
        { tag: 'a', text: ' here', href: 'https://example.com' },
      ],
      [{ tag: 'img', image_key: 'img_1' }],
      [{ tag: 'code_block', language: 'GO', text: 'x := 1\n' }],
      [{ tag: 'media', file_key: 'file_1', image_key: 'img_cover' }],
    ];
    const mentions = [BOT, { key: '@_user_10', id: { open_id: 'ou_ann' }, name: 'Ann' }];
    await sayAs('post', { title: 'Plan', content }, { mentions });
    await acknowledged();
    const [{ text, files, addressed }] = events as [ChatMessage];
    expect(text).toBe('Plan\nAsk @Ann[ here](https://example.com)\n[image-1.jpg]\n```go\nx := 1\n```\n[video-2.mp4]');
    expect([addressed, files.map(({ name }) => name)]).toEqual([true, ['image-1.jpg', 'video-2.mp4']]);
    expect(await adapter.download(files[0] ?? { ref: '' })).toEqual(data);
  });

  it('reads a post that is wrapped in its language, and names people by open_id', async () => {
    const { events } = await listening(feishu.adapter());
    const at = (user_id: string): object => ({ tag: 'at', user_id });
    const content = [[at(BOT.id.open_id), { tag: 'text', text: 'ask ' }, at('ou_ann'), { tag: 'text', text: 'now' }]];
    const mentions = [BOT, { key: '@_user_2', id: { open_id: 'ou_ann' }, name: 'Ann' }];
    await sayAs('post', { zh_cn: { title: '', content } }, { mentions });
    await acknowledged();
    expect(events).toMatchObject([{ text: 'ask @Ann now', addressed: true }]);
  });

  it('describes pictures, voice and video without fetching them, and names what it cannot read', async () => {
    const adapter = feishu.adapter();
    const { events } = await listening(adapter);
    await sayAs('image', { image_key: 'img_1' });
    await sayAs('audio', { file_key: 'file_1', duration: 2000 });
    await sayAs('media', { file_key: '../x', image_key: 'img_cover', file_name: 'clip.mov' });
    await sayAs('sticker', { file_key: 'file_2' });
    await sayAs('location', { name: 'Bund', latitude: '31.2', longitude: '121.5' });
    await sayAs('system', { template: '{from_user} joined' });
    await sayAs('share_chat', { chat_id: 'oc_other' });
    await feishu.say({ text: '' }, { content: '{"text":' });
    feishu.events.push('im.message.message_read_v1', {});
    await acknowledged();
    expect(events).toMatchObject([
      { text: '', files: [{ mediaType: 'image/jpeg' }] },
      { text: '', files: [{ name: 'voice.ogg', mediaType: 'audio/ogg' }] },
      { text: '', files: [{ name: 'clip.mov', mediaType: 'video/mp4' }] },
      { text: '[sticker]', files: [] },
      { text: '[location 31.2, 121.5] Bund' },
      {
        text: '[A message of type share_chat, which cannot be read here]',
        unreadable: expect.stringContaining('share_chat'),
      },
      { text: '[A message of type text, which cannot be read here]' },
    ]);
    for (const name of ['img_1', 'file_1', '../x']) feishu.files.set(name, { name, data });
    for (const file of (events as ChatMessage[]).flatMap(({ files }) => files)) {
      expect(await adapter.download(file)).toEqual(data);
    }
  });

  it('takes neither a login page nor a refusal for a file, but does take a file of JSON', async () => {
    const adapter = feishu.adapter();
    const { events } = await listening(adapter);
    await feishu.say({ text: '', file: { name: 'a.pdf', mediaType: '', data } });
    await acknowledged();
    const [file = { ref: '' }] = (events[0] as ChatMessage).files;
    feishu.next.download = (c) => c.html('<!doctype html><title>Log in</title>');
    await expect(adapter.download(file)).rejects.toThrow('A web page came in place of the file.');
    for (const status of [200, 400]) {
      feishu.next.download = refusal(234037, status);
      await expect(adapter.download(file)).rejects.toMatchObject({ permanent: true });
    }
    feishu.next.download = (c) => c.json({ code: 1 });
    expect(new TextDecoder().decode(await adapter.download({ ...file, name: 'a.json' }))).toBe('{"code":1}');
  });

  it('is addressed by a reply to itself, and not by one to a person or by a mention of all', async () => {
    const adapter = feishu.adapter();
    const heard = await listening(adapter);
    const own = await adapter.send({ id: CHATS.group }, { key, markdown: 'Done' });
    feishu.next.lookUp = refusal(230011);
    await feishu.say({ text: 'to a recalled one', where: 'group' }, { parent_id: own });
    await feishu.say({ text: 'to the bot', where: 'group' }, { parent_id: own, root_id: own });
    await feishu.say({ text: 'to a person', where: 'group' }, { parent_id: 'om_root' });
    await feishu.say({ text: '@_all lunch', where: 'group' });
    await acknowledged();
    expect(heard.events.map((event) => Object(event).addressed)).toEqual([false, true, false, false]);
    expect(heard.events[1]?.chat).toEqual({ id: CHATS.group });
    expect(heard.events[3]).toMatchObject({ text: '@all lunch' });

    feishu.next.lookUp = (c) => c.text('Bad Gateway', 502);
    await feishu.say({ text: 'to nobody knows whom', where: 'group' }, { parent_id: own });
    expect(String(await heard.ended)).toMatch(/HTTP 502/);
    expect(feishu.events.unacknowledged.size).toBe(1);
  });

  it("keeps a topic's first message with its replies, and two topics apart", async () => {
    const adapter = feishu.adapter();
    const { events } = await listening(adapter);
    const said = { text: 'hello', where: 'group', mention: true } as const;
    await feishu.say(said, { thread_id: 'omt_a' });
    await feishu.say(said, { thread_id: 'omt_b', root_id: '' });
    await feishu.say(said, { thread_id: 'omt_a', root_id: 'om_1' });
    await acknowledged();
    const chats = ['om_1', 'om_2', 'om_1'].map((thread) => ({ id: CHATS.group, thread }));
    expect(events.map((event) => event.chat)).toEqual(chats);
    for (const [index, topic] of chats.entries()) await adapter.sendFile(topic, { key: `${index}`, name: 'a', data });
    expect(feishu.posts().map((post) => post.chat)).toEqual(chats);
  });

  it('names who clicked by id, acknowledges a click only once it is stored, and takes the buttons away', async () => {
    const adapter = feishu.adapter();
    const heard = await listening(adapter);
    const id = await adapter.send(chat, { key, markdown: 'May I?', buttons: [{ label: 'Allow', payload: 'a:0' }] });
    await feishu.click('Allow', 'ou_stranger');
    await feishu.click('Allow');
    await acknowledged();
    expect(heard.events).toEqual([
      { kind: 'click', id: 'event-1', chat, sender: { id: 'ou_stranger' }, payload: 'a:0' },
      { kind: 'click', id: 'event-2', chat, sender: { id: feishu.userId }, payload: 'a:0' },
    ]);

    heard.refusing = true;
    await feishu.click('Allow');
    expect(String(await heard.ended)).toMatch(/Temporal is away/);
    expect(feishu.events.unacknowledged.size).toBe(1);
    await adapter.edit(chat, id, 'Allowed');
    expect(feishu.posts()).toMatchObject([{ text: 'Allowed', buttons: [] }]);
  });

  it('posts a text or a file once when the answer to the first attempt is lost', async () => {
    const adapter = feishu.adapter();
    for (const attempt of [
      () => adapter.send(chat, { key, markdown: 'once' }),
      () => adapter.sendFile(chat, { key: 'b'.repeat(24), name: '报告.txt', data }),
    ]) {
      feishu.next.accepted = (c) => c.text('Gateway Timeout', 504);
      await expect(attempt()).rejects.toMatchObject({ name: 'Error' });
      await attempt();
    }
    expect(feishu.posts()).toMatchObject([{ text: 'once' }, { file: { name: '报告.txt' } }]);
  });

  it.each([0, 30 * 1024 * 1024 + 1])('gives up a file of %i bytes without uploading it', async (length) => {
    const sending = feishu.adapter().sendFile(chat, { key, name: 'a', data: new Uint8Array(length) });
    await expect(sending).rejects.toMatchObject({ permanent: true });
    expect(feishu.files.size).toBe(0);
  });

  it.each(['汉', '"', '<', '😀'])(
    'keeps a long run of %s, with eight buttons, within the limit in bytes',
    async (sign) => {
      const adapter = feishu.adapter();
      const buttons = Array.from({ length: 8 }, () => ({ label: '"'.repeat(40), payload: 'p'.repeat(32) }));
      const pieces = [...splitMarkdown(sign.repeat(9000), adapter.fits)];
      const topic = { id: CHATS.group, thread: 'om_root' };
      for (const [index, markdown] of pieces.entries())
        await adapter.send(topic, { key: `${index}`, markdown, buttons });
      expect(pieces).toHaveLength(2);
      expect(feishu.posts().reduce((all, { text }) => all + text, '')).toBe(sign.repeat(9000));
    },
  );

  it('edits a message more than the 20 times that a text would allow', async () => {
    const adapter = feishu.adapter();
    const id = await adapter.send(chat, { key, markdown: 'Working' });
    for (let step = 1; step <= 25; step++) await adapter.edit(chat, id, `Step ${step}`);
    expect(feishu.posts()).toMatchObject([{ text: 'Step 25' }]);
  });

  it('goes by the code of an answer, whatever its HTTP status', async () => {
    const adapter = feishu.adapter();
    const reset = { 'x-ogw-ratelimit-reset': '7' };
    for (const status of [200, 400]) {
      for (const [code, headers, expected] of [
        [99991400, reset, { permanent: false, retryAfterMs: 7000 }],
        [230020, {}, { permanent: false, retryAfterMs: 1000 }],
        [230013, {}, { permanent: true }],
        [99991672, {}, { permanent: true }],
        [230049, {}, { name: 'Error' }],
        [2200, {}, { name: 'Error' }],
      ] as const) {
        feishu.next.send = refusal(code, status, headers);
        await expect(adapter.send(chat, { key, markdown: 'hello' })).rejects.toMatchObject(expected);
      }
    }
    feishu.next.send = refusal(99991403, 429);
    const overQuota = adapter.send(chat, { key, markdown: 'hello' });
    await expect(overQuota).rejects.toMatchObject({ permanent: false, retryAfterMs: undefined });
    expect(feishu.posts()).toEqual([]);
  });

  it('keeps its access token, and gets another when that is refused or about to expire', async () => {
    const adapter = feishu.adapter();
    await adapter.check();
    await adapter.check();
    expect(feishu.tokens.issued).toBe(1);
    Object.assign(feishu.tokens, { revoked: 1, seconds: 60 });
    await expect(adapter.check()).rejects.toMatchObject({ name: 'ChannelError', permanent: false });
    await adapter.check();
    await adapter.check();
    expect(feishu.tokens.issued).toBe(3);
  });

  it("turns Markdown into a card's, and sends plain text if the card is refused", async () => {
    const adapter = feishu.adapter();
    const table = '| a | b |\n|---|---|\n| 1 | 2 |';
    const image = '![chart](https://example.com/a_(1).png) \\![b](https://example.com)';
    const markdown = `# Sums\n\n${table}\n\n> \`a*b\` in ~/x\n\n1. *one*\n   - [x] ~~two~~\n\n${image}`;
    await adapter.send(chat, { key, markdown });
    expect(JSON.parse(feishu.sent[0]?.content ?? '').elements[0].content.split('\n\n')).toEqual([
      '**Sums**',
      `\`\`\`\n${table}\n\`\`\``,
      '│ &#96;a&#42;b&#96; in &#126;/x',
      '1. *one*\n    - ☑ ~~two~~',
      '[chart](https://example.com/a_%281%29.png) &#33;[b](https://example.com)',
    ]);

    for (const code of [230099, 230025]) {
      feishu.next.send = refusal(code);
      await adapter.send(chat, { key: `${code}`, markdown });
    }
    expect(feishu.posts().slice(1)).toMatchObject([{ text: markdown }, { text: markdown }]);
  });

  it.each([
    ['- a\n  - b\n    ```\n    - c\n    1. d\n    ```', '- a\n    - b\n```\n- c\n1. d\n```'],
    ['1. ```\n   a\n   ```', '1. \n```\na\n```'],
    ['````\n```\n[a](https://a.test)\n````', '```\n`\u2060`\u2060`\n[a](https://a.test)\n```'],
    ['`job:DONE:1`', '&#96;job&#58;DONE:1&#96;'],
  ])('keeps the code in %j from being changed or read as markup', async (markdown, content) => {
    await feishu.adapter().send(chat, { key, markdown });
    expect(JSON.parse(feishu.sent[0]?.content ?? '').elements).toEqual([{ tag: 'markdown', content }]);
  });

  it('defuses an <at> tag in code, a table, a link, a button and plain text', async () => {
    const adapter = feishu.adapter();
    const at = '<at id=all></at>';
    const texts = [
      `\`${at}\``,
      `\`\`\`\n${at}\n\`\`\``,
      `| ${at} |\n|---|`,
      `[${at}](https://a.test/${at.replace(' ', '/')})`,
    ];
    for (const [index, markdown] of [...texts, at.toUpperCase(), at.replace('<', '&#60;')].entries()) {
      await adapter.send(chat, { key: `${index}`, markdown, buttons: [{ label: at, payload: 'p' }] });
    }
    feishu.next.send = refusal(230099);
    await adapter.send(chat, { key, markdown: at });
    expect(feishu.posts().map(({ pings }) => pings)).toEqual(Array(7).fill(false));
  });

  it('lets the SDK print nothing, and keeps the secret, the token and the ticket out of errors', async () => {
    const printing = (['log', 'info', 'warn', 'error', 'debug', 'trace'] as const).map((name) =>
      vi.spyOn(console, name),
    );
    onTestFinished(() => void vi.restoreAllMocks());
    const adapter = feishu.adapter();
    const heard = await listening(adapter);
    heard.refusing = true;
    await feishu.say({ text: 'hello' });
    feishu.failNextSend('gone');
    const errors = [await heard.ended, await adapter.send(chat, { key, markdown: 'hello' }).catch(caught)];
    feishu.next.endpoint = (c) => c.json(endpointAt('nonsense'));
    errors.push(await listening(adapter).catch(caught), await feishu.adapter('wrong-Zq81').check().catch(caught));
    feishu.next.send = (c) => {
      Object(c.env).incoming.socket.destroy();
      return c.body(null);
    };
    errors.push(await adapter.send(chat, { key, markdown: 'hello' }).catch(caught));

    expect(errors.filter((error) => error instanceof Error)).toHaveLength(5);
    expect(inspect(errors, { depth: null })).not.toMatch(/Zq81|t-access|socket-ticket/);
    expect(printing.flatMap(({ mock }) => mock.calls)).toEqual([]);
  });
});
