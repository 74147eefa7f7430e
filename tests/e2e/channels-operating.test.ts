/** Running a channel as a deployment would: Discord, on PostgreSQL and behind a proxy, with `serve` away for a while. */
import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { request as forward } from 'node:http';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { cli, inRepository } from '../support/cli.js';
import { serve } from '../support/loopback.js';
import { needs } from '../support/needs.js';
import { startPostgres } from '../support/postgres.js';
import { scratch } from '../support/scratch.js';
import { PATIENTLY } from '../support/scripts.js';
import { CHANNELS, StrictDiscord, USER } from '../support/strict-discord.js';
import { strictTelegram, TOKEN } from '../support/telegram.js';

/** A proxy that reaches only the given servers, and notes the paths that it is asked for. */
async function proxyTo(...origins: string[]) {
  const paths: string[] = [];
  const url = await serve((request, response) => {
    const { method, headers } = request;
    const target = new URL(request.url);
    if (!origins.includes(target.origin)) return response.writeHead(403).end();
    paths.push(`${method} ${target.pathname}`);
    const onward = forward(target, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  return { url, paths };
}

test('what was written, and what a schedule sent, while no server ran is answered afterwards', async (context) => {
  await needs(context, 'postgres');
  const [postgres, discord, telegram] = await Promise.all([startPostgres(), StrictDiscord.start(), strictTelegram()]);
  onTestFinished(async () => void (await Promise.all([postgres.stop(), discord.close(), telegram.close()])));
  const channels = {
    discord: { token: 'right-token', apiUrl: `${discord.server.url}/api`, allowFrom: [USER.id] },
    telegram: { token: TOKEN, apiUrl: telegram.apiUrl },
  };
  const here = await cli({
    script: ({ lastText }) => `Echo: ${lastText}`,
    config: { logLevel: 'info', storeUrl: postgres.url, worker: { heartbeatSeconds: 2 }, channels },
  });
  const proxy = await proxyTo(discord.server.url, telegram.apiUrl);
  const env = { HTTP_PROXY: proxy.url, NO_PROXY: new URL(here.endpoint.url).host };
  const onQueue = ['--task-queue', here.queue];
  const start = () => here.start(['serve', '--no-worker', '--listen', '127.0.0.1:0', ...onQueue], { env });
  const said = () =>
    discord
      .posts()
      .map(({ text }) => text)
      .join('\n');
  const told = (text: string) => vi.waitFor(() => expect(said()).toContain(text), PATIENTLY);
  const connection = await Connection.connect({ address: here.env.TEMPORAL_ADDRESS });
  onTestFinished(() => connection.close());
  const temporal = new Client({ connection });

  const first = start();
  const worker = await here.worker();
  const listener = temporal.workflow.getHandle(`${here.queue}.channel.discord`);
  const hasBookmark = async () =>
    (await listener.describe()).raw.pendingActivities[0].heartbeatDetails.payloads[0].data.length;
  await vi.waitFor(async () => expect(await hasBookmark()).toBeGreaterThan(10), PATIENTLY);
  await discord.say({ text: 'before', file: { name: 'a.txt', mediaType: 'text/plain', data: Uint8Array.of(97) } });
  await told('a.txt [file:');
  // An empty allowFrom lets in nobody.
  telegram.write('hello');
  await first.said(/its sender is not in allowFrom/);
  await first.kill();

  await discord.say({ text: 'meanwhile' });
  const session = `chat@discord:${CHANNELS.direct}`;
  const created = await here.exec([
    'schedule',
    'create',
    here.id,
    'news',
    '--cron',
    '0 0 29 2 *',
    '--session',
    session,
    ...onQueue,
  ]);
  expect(created.stderr).toMatch(/runs the channel discord/);
  await temporal.schedule.getHandle(here.id).trigger();
  await worker.said(/runs the channel discord/);

  start();
  await told('meanwhile');
  await told('news');
  await temporal.schedule.getHandle(here.id).delete();
  expect(
    said()
      .match(/before|meanwhile|news/g)
      .sort(),
  ).toEqual(['before', 'meanwhile', 'news']);
  expect(telegram.posted).toEqual([]);
  for (const path of [/POST .*\/channels\/10\/messages/, /GET \/files\//, /getUpdates/]) {
    expect(proxy.paths.join('\n')).toMatch(path);
  }
});

test('a channel whose SDK is not installed says what to install', async () => {
  const install = scratch();
  for (const name of ['dist', 'package.json']) cpSync(inRepository(name), join(install, name), { recursive: true });
  mkdirSync(join(install, 'node_modules'));
  for (const name of readdirSync(inRepository('node_modules')).filter((name) => name !== '@discordjs')) {
    symlinkSync(inRepository(`node_modules/${name}`), join(install, 'node_modules', name));
  }
  const apiUrl = await serve((_, response) => response.writeHead(500).end());
  const here = await cli({ config: { channels: { discord: { token: 'unused-token', apiUrl } } } });
  const { stdout } = await here.launch(process.execPath, [join(install, 'dist/cli/main.js'), 'doctor']).done;
  expect(stdout).toMatch(/fail +Channels +discord: .*npm install @discordjs\/rest @discordjs\/ws/);
});
