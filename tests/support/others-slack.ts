/**
 * Slack as Crabline and `emulate` play it. Neither has Socket Mode or `users.conversations`, so a server of ours stands in
 * front: it puts their messages on a socket, asks them for `conversations.list` instead, and passes all else through.
 */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startSlackServer } from '@openclaw/crabline';
import { createEmulator } from 'emulate';
import { Hono } from 'hono';
import { createAdapter } from '../../src/channels/slack/index.js';
import type { Chat } from '../../src/contract/chats.js';
import type { Posted, Said, StandIn } from './channel-suite.js';
import { escaped, SocketMode, TOKENS, unescaped } from './strict-slack.js';

interface Other {
  url: string;
  botToken: string;
  userId: string;
  channels: { direct: string; group: string };
  /** Writes as the user, and returns the event. */
  write(message: { channel: string; text: string; thread_ts?: string }, file?: Said['file']): Promise<{ ts: string }>;
  close(): Promise<void>;
}

async function post(url: string, headers: Record<string, string>, body: object = {}) {
  const request = { method: 'POST', headers: { ...headers, 'content-type': 'application/json' } };
  const answer = JSON.parse(await (await fetch(url, { ...request, body: JSON.stringify(body) })).text());
  if (!answer.ok) throw new Error(`${url} answered ${JSON.stringify(answer)}`);
  return answer;
}

const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

async function behindSocket({ url, botToken, userId, channels, write, close }: Other): Promise<StandIn> {
  const socket = new SocketMode();
  const front = new Hono()
    .post('/api/apps.connections.open', (c) => c.json(socket.opening()))
    .all('*', async ({ req }) => {
      const { authorization = '', 'content-type': type = '' } = req.header();
      const response = await fetch(url + req.path.replace('users.conversations', 'conversations.list'), {
        method: req.method,
        headers: { authorization, 'content-type': type },
        body: req.method === 'POST' ? await req.arrayBuffer() : undefined,
      });
      if (!req.path.startsWith('/api/')) return new Response(await response.arrayBuffer(), response);
      const text = (await response.text()).replace(/http:\/\/(localhost|127\.0\.0\.1):\d+/g, socket.server.url);
      return new Response(text, { status: response.status });
    });
  await socket.serve(front);

  const call = (method: string, body?: object) => post(`${url}/api/${method}`, bearer(botToken), body);
  const { user_id: botId } = await call('auth.test');
  const chats = new Map<string, Chat>();
  let thread: string | undefined;

  async function postsIn(chat: Chat): Promise<Posted[]> {
    const listed = await call(`conversations.${chat.thread ? 'replies' : 'history'}`, {
      channel: chat.id,
      ts: chat.thread,
    });
    const posts: Posted[] = [];
    for (const { user, text, files: [file] = [] } of chat.thread ? listed.messages : listed.messages.reverse()) {
      if (user !== botId) continue;
      const content = file && (await fetch(url + new URL(file.url_private).pathname, { headers: bearer(botToken) }));
      const data = file && new Uint8Array(await content.arrayBuffer());
      posts.push({ chat, text: unescaped(text), file: file && { name: file.name, data } });
    }
    return posts;
  }

  return {
    userId,
    adapter: () =>
      createAdapter({ ...TOKENS, token: botToken, allowFrom: [userId], apiUrl: `${socket.server.url}/api/` }),
    async say({ text, where, mention, file }) {
      const channel = where ? channels.group : channels.direct;
      if (where === 'thread') thread ??= (await write({ channel, text: 'A topic' })).ts;
      const thread_ts = where === 'thread' ? thread : undefined;
      chats.set(where ?? 'direct', { id: channel, ...(thread_ts && { thread: thread_ts }) });
      socket.announce(await write({ channel, thread_ts, text: (mention ? `<@${botId}> ` : '') + escaped(text) }, file));
    },
    posts: async () => (await Promise.all([...chats.values()].map(postsIn))).flat(),
    async close() {
      await socket.server.close();
      await close();
    },
  };
}

export async function crabline(): Promise<StandIn> {
  const folder = await mkdtemp(join(tmpdir(), 'perdure-slack-'));
  const { manifest, close } = await startSlackServer({ recorderPath: join(folder, 'calls.jsonl') });
  const { baseUrl, botToken, adminToken, endpoints } = manifest;
  const user = 'U012AB3CD';
  let written = 0;
  return behindSocket({
    url: baseUrl,
    botToken,
    userId: user,
    channels: { direct: 'D000000042', group: 'C000000042' },
    async write(message) {
      // Its own clock stands in 2023.
      const ts = `${Math.floor(Date.now() / 1000)}.${String(++written).padStart(6, '0')}`;
      const admin = { 'x-crabline-admin-token': adminToken };
      return (await post(endpoints.adminInboundUrl, admin, { ...message, user, ts })).event.event;
    },
    async close() {
      await close();
      await rm(folder, { recursive: true });
    },
  });
}

export async function emulate(): Promise<StandIn> {
  const slack = {
    users: [{ name: 'perdure' }, { name: 'ann' }],
    channels: [{ name: 'work' }],
    tokens: [
      { token: 'xoxb-1', user: 'perdure' },
      { token: 'xoxp-1', user: 'ann' },
    ],
  };
  const emulator = await createEmulator({ service: 'slack', port: 0, hostname: '127.0.0.1', seed: { slack } });
  const url = emulator.url.replace('localhost', '127.0.0.1');
  const call = (method: string, body?: object) => post(`${url}/api/${method}`, bearer('xoxp-1'), body);
  const bot = await post(`${url}/api/auth.test`, bearer('xoxb-1'));
  const direct = (await call('conversations.open', { users: bot.user_id })).channel.id;
  const group = (await call('conversations.list')).channels.find(({ name }: { name: string }) => name === 'work').id;
  return behindSocket({
    url,
    botToken: 'xoxb-1',
    userId: (await call('auth.test')).user_id,
    channels: { direct, group },
    async write(message, file) {
      const { channel } = message;
      if (!file) return { ...(await call('chat.postMessage', message)).message, channel };
      const slot = await call('files.getUploadURLExternal', { filename: file.name, length: file.data.length });
      await fetch(url + new URL(slot.upload_url).pathname, { method: 'POST', body: file.data.slice() });
      await call('files.completeUploadExternal', { files: [{ id: slot.file_id }], channel_id: channel });
      return { ...(await call('conversations.history', { channel })).messages[0], channel };
    },
    close: () => emulator.close(),
  });
}
