/** The Slack adapter, against the servers of Crabline and `emulate`, and a strict one of our own. */
import { inspect } from 'node:util';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import type { ChatMessage, RemoteFile } from '../../src/channels/adapter.js';
import { createAdapter } from '../../src/channels/slack/index.js';
import { splitMarkdown } from '../../src/channels/split.js';
import { isAudio } from '../../src/workspace/files/attachments.js';
import { ABILITIES, channelSuite } from '../support/channel-suite.js';
import { type Listening, listening, PATIENCE } from '../support/listening.js';
import { serve } from '../support/loopback.js';
import { crabline, emulate } from '../support/others-slack.js';
import { BOT, CHANNELS, loginPage, rateLimit, StrictSlack, TOKENS, USER } from '../support/strict-slack.js';

channelSuite('Slack, as Crabline plays it', ['groups', 'threads', 'redelivery'], crabline);
channelSuite('Slack, as emulate plays it', ['groups', 'threads', 'redelivery', 'files', 'edits'], emulate);
channelSuite(
  'Slack, played strictly',
  ABILITIES.filter((ability) => ability !== 'idempotency'),
  StrictSlack.start,
);

describe('what is particular to Slack', () => {
  const chat = { id: CHANNELS.direct };
  const key = 'a'.repeat(24);
  const buttons = [...'12345678'].map((label) => ({ label, payload: `choice:${label}` }));
  const data = new TextEncoder().encode('....ftypM4A');
  let slack: StrictSlack;

  beforeEach(async () => {
    slack = await StrictSlack.start();
  });
  afterEach(async () => {
    vi.useRealTimers();
    vi.restoreAllMocks();
    await slack.close();
  });

  const acknowledged = () => vi.waitUntil(() => slack.unacknowledged.size === 0, PATIENCE);
  const callsOf = (method: string): number => slack.calls.filter((called) => called === method).length;
  const textsOf = ({ events }: Listening): string[] => events.map((event) => (event as ChatMessage).text);
  const refuseNext = (method: string, error: string, needed?: string) =>
    slack.next.set(method, (c) => c.json({ ok: false, error, needed }));

  /** Listens, and waits until history has been read. The bookmark is saved before that, for each message, and after. */
  async function caughtUp(bookmark?: string): Promise<Listening> {
    const heard = await listening(slack.adapter(), bookmark);
    slack.unacknowledged.clear();
    await vi.waitUntil(() => heard.saves >= heard.events.length + 2, PATIENCE);
    return heard;
  }

  async function fileSent(name: string, mediaType: string): Promise<RemoteFile> {
    await slack.say({ text: '', file: { name, mediaType, data } });
    return { ref: slack.messages.at(-1)?.files?.[0]?.id ?? '', name, mediaType };
  }

  it('acknowledges a message only once it is stored, and none after one that was not', async () => {
    const heard = await caughtUp();
    await slack.say({ text: 'stored' });
    await acknowledged();
    heard.refusing = true;
    await slack.say({ text: 'refused' });
    await slack.say({ text: 'a notice' }, { subtype: 'pinned_item' });
    expect(String(await heard.ended)).toMatch(/Temporal is away/);
    await vi.waitUntil(() => slack.server.sockets.size === 0, PATIENCE);
    expect(slack.unacknowledged.size).toBe(2);
    expect(textsOf(await caughtUp(heard.bookmark))).toEqual(['refused']);
  });

  it('takes a mention once, though it comes as two events and again after a restart', async () => {
    const first = await caughtUp();
    await slack.say({ text: 'hello', where: 'group', mention: true });
    await acknowledged();
    expect(first.events).toMatchObject([{ id: slack.messages[0]?.ts, sender: { id: USER, name: 'Ann Lee' } }]);
    await first.hangUp();

    const second = await caughtUp(first.bookmark);
    refuseNext('users.info', 'missing_scope');
    const mention = { ...slack.messages[0], type: 'app_mention' };
    slack.announce(mention);
    slack.announce({ ...mention, ts: `${mention.ts}1`, text: `<@${BOT}|perdure> alone` });
    await acknowledged();
    expect(second.events).toMatchObject([{ text: 'alone', group: true, addressed: true, sender: { id: USER } }]);
  });

  it('reads what came while it was away, page by page and through a rate limit, also in an older thread', async () => {
    slack.laterSeconds = -60;
    await slack.say({ text: 'before its time', where: 'thread', mention: true });
    slack.laterSeconds = 0;
    const first = await caughtUp();
    await first.hangUp();
    expect(first.events).toEqual([]);

    const texts = Array.from({ length: 430 }, (_, index) => `missed ${index}`);
    for (const text of texts) await slack.say({ text });
    await slack.say({ text: 'in the old thread', where: 'thread', mention: true });
    await slack.say({ text: 'in the group', where: 'group', mention: true });
    const head = slack.messages.at(-1)?.ts;
    await slack.say({ text: 'in a new thread', where: 'group', mention: true }, { thread_ts: head });
    slack.next.set('conversations.replies', (c) => rateLimit(c, 1));

    const second = await caughtUp(first.bookmark);
    expect(textsOf(second)).toEqual([...texts, 'in the old thread', 'in the group', 'in a new thread']);
    expect(second.events.slice(-3).map(({ chat }) => chat.thread)).toEqual([slack.messages[0]?.ts, head, head]);
  });

  it('moves its bookmark on, but not past a message that Slack has yet to repeat', async () => {
    const first = await caughtUp();
    await slack.say({ text: 'long ago' });
    slack.laterSeconds = 3600;
    const lost = vi.spyOn(slack, 'announce').mockReturnValue();
    await slack.say({ text: 'overtaken' });
    lost.mockRestore();
    slack.laterSeconds += 300;
    await slack.say({ text: 'later' });
    await acknowledged();
    await first.hangUp();
    expect(first.bookmark).not.toContain(slack.messages[0]?.ts);
    expect(textsOf(await caughtUp(first.bookmark))).toEqual(['overtaken']);
  });

  it('ends when the connection is cut or withdrawn, and leaves the next one to its caller', async () => {
    const cut = await caughtUp();
    for (const socket of slack.server.sockets) socket.terminate();
    expect(String(await cut.ended)).toMatch(/connection to Slack ended/);
    const withdrawn = await caughtUp();
    slack.push('disconnect', {});
    expect(String(await withdrawn.ended)).toMatch(/connection to Slack ended/);
    expect(callsOf('apps.connections.open')).toBe(2);
  });

  it('asks for a new connection at once when Slack refreshes one and leaves its socket open', async () => {
    const heard = await caughtUp();
    slack.refresh();
    expect(await heard.ended).toMatchObject({ message: expect.stringContaining('refresh_requested'), retryAfterMs: 1 });
  });

  it("acknowledges a message while another channel's history is being read, after what its own has missed", async () => {
    const first = await caughtUp();
    await first.hangUp();
    await slack.say({ text: 'missed' });
    slack.unacknowledged.clear();
    slack.next.set('conversations.history', () => new Promise(() => {}));
    const second = await listening(slack.adapter(), first.bookmark);
    await vi.waitUntil(() => slack.next.size === 0, PATIENCE);
    slack.laterSeconds = 3600;
    await slack.say({ text: 'live' });
    await acknowledged();
    await vi.waitFor(() => expect(textsOf(second).sort()).toEqual(['live', 'missed']), PATIENCE);
    // The other channel is not read yet, so the bookmark may not move.
    expect(second.bookmark?.split(' ')[0]).toBe(first.bookmark);
  });

  it('makes a thread of a mention, and hears the replies in it', async () => {
    const { events } = await caughtUp();
    await slack.say({ text: 'paint it', where: 'group', mention: true });
    await acknowledged();
    const thread = slack.messages[0]?.ts;
    await slack.adapter().send({ id: CHANNELS.group, thread }, { key, markdown: 'Which colour?' });
    for (const text of ['Blue', 'Dark blue']) await slack.say({ text, where: 'group' }, { thread_ts: thread });
    await acknowledged();
    const inThread = { chat: { id: CHANNELS.group, thread }, addressed: true };
    expect(events).toMatchObject([inThread, { ...inThread, text: 'Blue' }, { ...inThread, text: 'Dark blue' }]);
  });

  it("in others' thread hears a mention, with the head quoted, and the message after its own", async () => {
    const { events } = await caughtUp();
    await slack.say({ text: 'right?', where: 'thread', mention: true });
    await slack
      .adapter()
      .send({ id: CHANNELS.group, thread: slack.messages[0]?.ts }, { key, markdown: 'In what way?' });
    for (const text of ['In law', 'among ourselves']) await slack.say({ text, where: 'thread' });
    await acknowledged();
    const heard = (events as ChatMessage[]).map(({ text, quoted }) => [text, quoted?.text]);
    expect(heard).toEqual([
      ['right?', 'A topic'],
      ['In law', undefined],
    ]);
  });

  it.each([CHANNELS.direct, CHANNELS.group])(
    'gives a reply under its own message in %s to the session that posted it',
    async (id) => {
      const { events } = await caughtUp();
      const thread_ts = await slack.adapter().send({ id }, { key, markdown: 'Which colour?' });
      await slack.say({ text: 'Blue' }, { channel: id, thread_ts });
      await acknowledged();
      expect(events).toMatchObject([{ addressed: true, quoted: { text: 'Which colour?' } }]);
      expect(events[0]?.chat).toEqual({ id });
    },
  );

  it('ends when the connection goes silent', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const heard = await listening(slack.adapter());
    for (const socket of slack.server.sockets) socket.pause();
    vi.advanceTimersByTime(20_000);
    expect(String(await heard.ended)).toMatch(/went silent/);
  });

  it('ends when Slack never says hello, or the request for a socket hangs', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    slack.greets = false;
    const unanswered = listening(slack.adapter()).catch(String);
    await vi.waitUntil(() => slack.server.sockets.size > 0, { ...PATIENCE, interval: 1 });
    vi.advanceTimersByTime(30_000);
    expect(await unanswered).toMatch(/did not open a connection/);

    slack.next.set('apps.connections.open', () => new Promise(() => {}));
    const hanging = listening(slack.adapter()).catch(String);
    await vi.waitUntil(() => slack.next.size === 0, { ...PATIENCE, interval: 1 });
    vi.advanceTimersByTime(30_000);
    expect(await hanging).toMatch(/did not open a connection/);
  });

  it('says why it cannot listen, after one try, with no token in the error or on the console', async () => {
    const printed = (['debug', 'info', 'log', 'warn', 'error'] as const).map((level) => vi.spyOn(console, level));
    const failure = (adapter = slack.adapter()) =>
      listening(adapter).then(
        ({ ended }) => ended,
        (error: unknown) => error,
      );
    const errors: unknown[] = [];
    const hangsUp = await serve((request: { socket: { destroy(): void } }) => request.socket.destroy());
    for (const answer of [
      () => Response.json({ ok: false }, { status: 429, headers: { 'retry-after': '7' } }),
      () => new Response('Bad Gateway', { status: 502 }),
      () => Response.json({ ok: true, url: hangsUp.replace('http', 'ws') }),
    ]) {
      slack.next.set('apps.connections.open', answer);
      errors.push(await failure());
    }
    expect(callsOf('apps.connections.open')).toBe(3);
    const halfRight = slack.adapter(undefined, { ...TOKENS, appToken: 'xapp-wrong-t0ken' });
    errors.push(await failure(halfRight), await halfRight.check().catch((error: unknown) => error));
    errors.push(await failure(createAdapter({ ...TOKENS, allowFrom: [], apiUrl: hangsUp })));
    refuseNext('users.conversations', 'missing_scope', 'im:read');
    errors.push(await failure());

    expect(errors[0]).toMatchObject({ retryAfterMs: 7000 });
    expect(errors.map(String).join('\n')).toMatch(
      /pause.*\n.*502.*\n.*hang up.*\n.*invalid_auth.*\n.*invalid_auth.*\n.*did not answer.*\n.*needs im:read/,
    );
    expect(inspect(errors, { depth: null })).not.toContain('t0ken');
    expect(printed.flatMap((spy) => spy.mock.calls)).toEqual([]);
  });

  it('takes what people write as they typed it, and skips notices and its own files', async () => {
    const heard = await caughtUp();
    slack.push('events_api', { type: 'app_rate_limited' });
    slack.unacknowledged.clear();
    await slack.say({ text: 'joined' }, { subtype: 'channel_join' });
    await slack.say({ text: 'made updates to a canvas tab' }, { subtype: 'tabbed_canvas_updated' });
    await slack.say({ text: 'a reminder' }, { user: 'USLACKBOT' });
    await slack.adapter().sendFile(chat, { key, name: 'own.txt', data });
    const text =
      '<@U7> <#C1|work> <!here> <http://setup.py|setup.py> <https://a.test/?a&amp;b|this> <mailto:a@a.test|a@a.test> &amp;lt;';
    await slack.say({ text: '' }, { text });
    await slack.say({ text: ' /new' });
    await slack.say({ text: '' }, { attachments: [{ is_share: true, text: 'news' }, { text: 'a preview' }] });
    const rows = [
      [
        { type: 'raw_text', text: 'a' },
        { type: 'rich_text', elements: [{ elements: [{ text: 'b ' }, { type: 'user', user_id: 'U7' }] }] },
        { type: 'raw_number', value: 0 },
      ],
    ];
    await slack.say({ text: 'sums' }, { attachments: [{ blocks: [{ type: 'table', rows }] }] });
    await slack.say({ text: 'new' }, { subtype: 'hologram' });
    await slack.say({ text: 'odd' }, { files: 'in a new shape' });
    await acknowledged();
    await slack.say({ text: 'a reply', where: 'thread', mention: true }, { subtype: 'thread_broadcast' });
    await slack.say({ text: 'a stranger', where: 'group', mention: true }, { user: 'U666', username: USER });
    await acknowledged();
    expect(heard.events).toMatchObject([
      { text: '@U7 #work @here setup.py [this](https://a.test/?a&b) a@a.test &lt;' },
      { text: '/new' },
      { text: '[forwarded] news', forwarded: true },
      { text: 'sums\n| a | b @U7 | 0 |' },
      { unreadable: expect.stringContaining('hologram') },
      { unreadable: expect.stringContaining('unknown content') },
      { text: 'a reply', addressed: true },
      { sender: { id: 'U666' } },
    ]);
  });

  it('names who clicked by id, in the chat of the button, and acknowledges only a click that is stored', async () => {
    const adapter = slack.adapter();
    const heard = await caughtUp();
    const group = { id: CHANNELS.group };
    const id = await adapter.send(group, { key, markdown: 'Which, @here?', buttons });
    expect(slack.posts()).toMatchObject([{ pings: false }]);
    await slack.say({ text: 'This makes a thread of it', where: 'group' }, { thread_ts: id });
    await slack.click('8', 'U666');
    await slack.click('8', 'U666');
    await acknowledged();
    const clicks = heard.events.filter(({ kind }) => kind === 'click');
    expect(clicks).toMatchObject([{ sender: { id: 'U666' }, payload: 'choice:8' }, {}]);
    expect(clicks[0]?.chat).toEqual(group);
    expect(clicks[0]?.id).not.toBe(clicks[1]?.id);

    heard.refusing = true;
    await slack.click('1');
    expect(String(await heard.ended)).toMatch(/Temporal is away/);
    await vi.waitUntil(() => slack.server.sockets.size === 0, PATIENCE);
    expect(slack.unacknowledged.size).toBe(1);
    await adapter.edit(group, id, 'Chosen');
    expect(slack.posts()).toMatchObject([{ text: 'Chosen', buttons: [] }]);
  });

  it.each(['x', '<', '語'])('cuts a long run of %s into pieces that fit above buttons and in an edit', async (sign) => {
    const adapter = slack.adapter();
    for (const markdown of splitMarkdown(sign.repeat(4100), adapter.fits)) {
      await adapter.edit(chat, await adapter.send(chat, { key, markdown, buttons }), markdown);
    }
    const texts = slack.posts().map(({ text }) => text);
    expect(texts.join('')).toBe(sign.repeat(4100));
  });

  it('keeps the buttons, above plain text, if the markup is refused', async () => {
    refuseNext('chat.postMessage', 'invalid_blocks');
    await slack.adapter().send(chat, { key, markdown: 'May I, <!here>?', buttons });
    expect(slack.posts()).toMatchObject([{ text: 'May I, <!here>?', pings: false, buttons: [...'12345678'] }]);
    expect(slack.messages[0]?.blocks?.[0]?.text).toMatchObject({ type: 'plain_text', emoji: false });
  });

  it('does not repeat a send whose outcome is unknown, nor call it a refusal', async () => {
    for (const answer of [new Response(null, { status: 504 }), Response.json({ ok: false, error: 'internal_error' })]) {
      slack.next.set('chat.postMessage', (_, usual) => usual() && answer);
      await expect(slack.adapter().send(chat, { key, markdown: 'once' })).rejects.toMatchObject({ name: 'Error' });
    }
    expect(slack.posts()).toHaveLength(2);
  });

  it('passes on the wait for an edit, waits for the scope to write, and gives up a file for want of its scope', async () => {
    const adapter = slack.adapter();
    slack.next.set('chat.update', (c) => rateLimit(c, 30));
    await expect(adapter.edit(chat, '1.1', 'Working')).rejects.toMatchObject({ retryAfterMs: 30_000 });
    refuseNext('chat.postMessage', 'missing_scope', 'chat:write');
    await expect(adapter.send(chat, { key, markdown: 'Done' })).rejects.toMatchObject({ permanent: false });
    refuseNext('files.getUploadURLExternal', 'missing_scope', 'files:write');
    await expect(adapter.sendFile(chat, { key, name: 'a.txt', data })).rejects.toMatchObject({
      permanent: true,
      message: expect.stringContaining('needs files:write'),
    });
    await adapter.sendFile({ ...chat, thread: '1.1' }, { key, name: 'a.txt', data });
    expect(slack.posts()).toMatchObject([{ chat: { thread: '1.1' }, file: { name: 'a.txt', data } }]);
  });

  it('takes a voice clip for audio, though Slack calls it a video, and fetches nothing until asked', async () => {
    const heard = await caughtUp();
    const video = { id: 'F0', name: 'audio_message.mp4', mimetype: 'video/mp4' };
    const clip = { ...video, subtype: 'slack_audio' };
    const files = [clip, video, { id: 'F0', file_access: 'check_file_info' }, { ...clip, name: 'clip.webm' }];
    await slack.say({ text: '', file: { name: video.name, mediaType: video.mimetype, data } }, { files });
    await acknowledged();
    const remote = (heard.events[0] as ChatMessage).files;
    expect(remote.map(({ name = '' }) => isAudio(name))).toEqual([true, false, false, true]);
    expect(remote[0]?.mediaType).toBe('audio/mp4');
    expect(callsOf('files.info')).toBe(0);
    for (const file of remote) expect(await slack.adapter().download(file)).toEqual(data);
  });

  it('refuses a login page in place of a file, even of a page', async () => {
    const page = await fileSent('report.html', 'text/html');
    for (const file of [await fileSent('report.pdf', 'application/pdf'), page]) {
      slack.next.set('download', loginPage);
      await expect(slack.adapter().download(file)).rejects.toThrow('A web page came in place of the file.');
    }
    slack.next.set('download', () => new Response(data, { headers: { 'content-type': 'text/html' } }));
    expect(await slack.adapter().download(page)).toEqual(data);
  });

  it('gives its token to no other host, whether a file is kept there or redirects there', async () => {
    const seen: unknown[] = [];
    const elsewhere = await serve((request: { headers: { authorization?: string } }, response: { end(): void }) => {
      seen.push(request.headers.authorization);
      response.end();
    });
    const file = await fileSent('../../linked.doc', 'application/msword');
    slack.next.set('files.info', (c) => c.json({ ok: true, file: { id: file.ref, url_private: elsewhere } }));
    await expect(slack.adapter().download(file)).rejects.toMatchObject({ permanent: true });
    expect(seen).toEqual([]);
    slack.next.set('download', (c) => c.redirect(elsewhere));
    await slack.adapter().download(file);
    expect(seen).toEqual([undefined]);
  });
});
