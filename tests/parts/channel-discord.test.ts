/** The Discord adapter, against Crabline's server and a strict one of our own. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startDiscordServer } from '@openclaw/crabline';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import type { ChatMessage } from '../../src/channels/adapter.js';
import { createAdapter } from '../../src/channels/discord/index.js';
import { ABILITIES, channelSuite, type StandIn } from '../support/channel-suite.js';
import { listening, PATIENCE } from '../support/listening.js';
import { BOT, BOT_ROLE, CHANNELS, StrictDiscord, USER } from '../support/strict-discord.js';

async function crabline(): Promise<StandIn> {
  const folder = await mkdtemp(join(tmpdir(), 'perdure-discord-'));
  const { manifest, close } = await startDiscordServer({ recorderPath: join(folder, 'calls.jsonl') });
  const { botToken, botUserId, adminToken, endpoints, fixture } = manifest;
  const userId = '135000000000000042';
  const places = {
    direct: { channelId: '135000000000000050' },
    group: { channelId: fixture.channelId, guildId: fixture.guildId },
    thread: { channelId: '135000000000000051', guildId: fixture.guildId, parentChannelId: fixture.channelId },
  };
  const used = new Set<string>();
  return {
    userId,
    adapter: () => createAdapter({ token: botToken, allowFrom: [userId], apiUrl: endpoints.apiRoot }),
    async say({ text, where, mention }) {
      const place = places[where ?? 'direct'];
      used.add(place.channelId);
      const response = await fetch(endpoints.adminInboundUrl, {
        method: 'POST',
        headers: { 'content-type': 'application/json', 'x-crabline-admin-token': adminToken },
        body: JSON.stringify({ ...place, senderId: userId, content: mention ? `<@${botUserId}> ${text}` : text }),
      });
      expect(response.status, await response.text()).toBe(200);
    },
    async posts() {
      const histories = [...used].map(async (id) => {
        const headers = { authorization: `Bot ${botToken}` };
        const response = await fetch(`${endpoints.apiRoot}/v10/channels/${id}/messages`, { headers });
        const messages = (await response.json()) as { author: { id: string }; content: string }[];
        const own = messages.filter(({ author }) => author.id === botUserId).reverse();
        return own.map(({ content }) => ({ chat: { id }, text: content }));
      });
      return (await Promise.all(histories)).flat();
    },
    async close() {
      await close();
      await rm(folder, { recursive: true });
    },
  };
}

channelSuite('Discord, as Crabline plays it', ['groups', 'threads', 'edits'], crabline);
channelSuite('Discord, played strictly', ABILITIES, StrictDiscord.start);

describe('what is particular to Discord', () => {
  const chat = { id: CHANNELS.direct };
  const key = 'a'.repeat(24);
  let discord: StrictDiscord;

  beforeEach(async () => {
    discord = await StrictDiscord.start();
  });
  afterEach(() => discord.close());

  it('reads what came while it was away, page by page, also in chats that it has never seen', async () => {
    await discord.say({ text: 'before its time' });
    const written = Date.now();
    await vi.waitUntil(() => Date.now() > written, PATIENCE);
    const first = await listening(discord.adapter());
    await vi.waitUntil(() => first.bookmark, PATIENCE);
    await first.hangUp();
    const texts = Array.from({ length: 230 }, (_, index) => `missed ${index}`);
    for (const text of texts) await discord.say({ text });
    await discord.say({ text: 'in the group', where: 'group', mention: true });
    await discord.say({ text: 'in the thread', where: 'thread', mention: true });

    const second = await listening(discord.adapter(), first.bookmark);
    await vi.waitUntil(() => second.events.length >= 232, PATIENCE);
    expect(second.events).toMatchObject([
      ...texts.map((text) => ({ text, group: false })),
      { text: 'in the group', group: true, addressed: true },
      { text: 'in the thread', group: true, chat: { id: CHANNELS.thread } },
    ]);
    await vi.waitUntil(() => second.bookmark === second.events.at(-1)?.id, PATIENCE);
  });

  it.each(['asked to', 'cut off'])('resumes when it is %s, and gets a press that came meanwhile', async (how) => {
    const adapter = discord.adapter();
    const { events } = await listening(adapter);
    await adapter.send(chat, { key, markdown: 'May I?', buttons: [{ label: 'Allow', payload: 'yes' }] });
    if (how === 'asked to') discord.askToReconnect();
    else for (const socket of discord.server.sockets) socket.terminate();
    await discord.click('Allow');
    await vi.waitFor(() => expect(events).toMatchObject([{ payload: 'yes' }]), PATIENCE);
    expect(discord.logins.used).toBe(1);
  });

  it('ends when a connection that was cut or went silent cannot be resumed, and leaves the next login to its caller', async () => {
    discord.session.resumable = false;
    const cut = await listening(discord.adapter());
    for (const socket of discord.server.sockets) socket.terminate();
    expect(String(await cut.ended)).toMatch(/connection to Discord ended: Invalid session/);

    discord.heartbeat = { everyMs: 20, answered: false };
    const silent = await listening(discord.adapter()).then(({ ended }) => ended, String);
    expect(String(silent)).toMatch(/Invalid session|Zombie/);
    await vi.waitUntil(() => discord.server.sockets.size === 0, PATIENCE);
    expect(discord.logins.used).toBeLessThanOrEqual(2);
  });

  it('waits when it opens private chats too fast, and then reads what was missed', async () => {
    await discord.say({ text: 'missed' });
    discord.next.open = 'too_fast';
    const { events } = await listening(discord.adapter(), '1');
    await vi.waitFor(() => expect(events).toMatchObject([{ text: 'missed' }]), PATIENCE);
  });

  it('says why it cannot read a reply with no ping, a mention of its role or an unknown kind, and reads a poll', async () => {
    const { events } = await listening(discord.adapter());
    await discord.say({ text: 'yes', where: 'group' }, { type: 19, referenced_message: { author: BOT } });
    await discord.say({ text: `<@&${BOT_ROLE}> hello`, where: 'group' }, { mention_roles: [BOT_ROLE] });
    await discord.say({ text: '' }, { type: 99 });
    await discord.say(
      { text: '' },
      { poll: { question: { text: 'When?' }, answers: [{ poll_media: { text: 'Now' } }] } },
    );
    await vi.waitUntil(() => events.length >= 4, PATIENCE);
    const hint = { addressed: true, unreadable: expect.stringContaining('pings me') };
    expect(events).toMatchObject([
      hint,
      hint,
      { unreadable: expect.stringContaining('type 99') },
      { text: '[poll When? | Now]' },
    ]);
  });

  it('refuses content of an unknown shape and goes on, in history too, and says what it could not quote', async () => {
    await discord.say({ text: 'odd' }, { poll: { question: 'in a new shape' } });
    const heard = await listening(discord.adapter(), '1');
    const forward = { author: USER, message_snapshots: [{ message: { content: 'news' } }] };
    await vi.waitUntil(() => heard.bookmark !== '1', PATIENCE);
    for (const referenced_message of [forward, { author: USER, content: '' }])
      await discord.say({ text: 'right?', where: 'group', mention: true }, { type: 19, referenced_message });
    await vi.waitUntil(() => heard.events.length >= 3, PATIENCE);
    expect(heard.events).toMatchObject([
      { unreadable: expect.stringContaining('not supported') },
      { quoted: { text: '[forwarded] news' } },
      { quoted: { text: expect.stringContaining('did not show') } },
    ]);
  });

  it('stops short of the daily limit on logins, at which Discord resets the token', async () => {
    discord.logins.remaining = 3;
    await expect(listening(discord.adapter())).rejects.toMatchObject({ retryAfterMs: 60_000 });
    expect(discord.logins.used).toBe(0);
  });

  it('posts a text or a file once when the answer to the first attempt is lost', async () => {
    const adapter = discord.adapter();
    for (const attempt of [
      () => adapter.send(chat, { key, markdown: 'once' }),
      () => adapter.sendFile(chat, { key: 'b'.repeat(24), name: 'a.txt', data: Uint8Array.of(1) }),
    ]) {
      discord.failNextSend('lost_answer');
      await expect(attempt()).rejects.toThrow('Discord did not answer');
      await attempt();
    }
    expect(discord.posts()).toMatchObject([{ text: 'once' }, { file: { name: 'a.txt' } }]);
  });

  it('names who clicked by id, answers a click only once it is stored, and takes the buttons away', async () => {
    const adapter = discord.adapter();
    const heard = await listening(adapter);
    const buttons = [...'12345678'].map((label) => ({ label, payload: `choice:${label}` }));
    const id = await adapter.send(chat, { key, markdown: 'Which?', buttons });
    await discord.click('8', { ...USER, id: '666' });
    await vi.waitUntil(() => discord.answeredClicks.length > 0, PATIENCE);
    expect(heard.events).toMatchObject([{ sender: { id: '666' }, payload: 'choice:8' }]);

    heard.refusing = true;
    await discord.click('1');
    expect(String(await heard.ended)).toMatch(/Temporal is away/);
    expect(discord.answeredClicks).toHaveLength(1);
    await adapter.edit(chat, id, 'Chosen');
    expect(discord.posts()).toMatchObject([{ text: 'Chosen', buttons: [] }]);
  });

  it('takes voice, replies and forwards, skips notices, and refuses a login page as a file', async () => {
    const adapter = discord.adapter();
    const { events } = await listening(adapter);
    const data = new TextEncoder().encode('OggS');
    await discord.say(
      { text: '', file: { name: 'voice-message.ogg', mediaType: 'audio/ogg', data } },
      { flags: 1 << 13 },
    );
    await discord.say({ text: 'A new thread' }, { type: 18 });
    await discord.say(
      { text: 'ask <@42>', where: 'group' },
      { type: 19, referenced_message: { author: BOT, content: 'Whom?' }, mentions: [USER, BOT] },
    );
    await discord.say({ text: '' }, { message_snapshots: [{ message: { content: 'news' } }] });
    await vi.waitUntil(() => events.length >= 3, PATIENCE);
    expect(events).toMatchObject([
      { files: [{ mediaType: 'audio/ogg', bytes: 4 }] },
      { text: 'ask @user', addressed: true, quoted: { text: 'Whom?' } },
      { text: '[forwarded] news', forwarded: true },
    ]);

    const [voice = { ref: '' }] = (events[0] as ChatMessage).files;
    discord.next.download = 'login_page';
    await expect(adapter.download(voice)).rejects.toThrow('A web page came in place of the file.');
    expect(await adapter.download(voice)).toEqual(data);
  });

  it('puts a table in a code block, and leaves other Markdown as it is', async () => {
    const table = '| a | b |\n|---|---|\n| 1 | 2 |';
    await discord.adapter().send(chat, { key, markdown: `# Sums\n\n${table}\n\n- *done*` });
    expect(discord.posts()[0]?.text).toBe(`# Sums\n\n\`\`\`\n${table}\n\`\`\`\n\n- *done*`);
  });
});
