/** The console, on a few sessions that are played by script. It has a home of its own, and leaves nothing behind. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { newSessionId } from '../../../service/outgoing.js';
import { startScriptedEndpoint } from '../../../testing/index.js';
import { findTemporalBinary } from '../../../worker/temporal-server/binary.js';
import { ensureServer, stopServer } from '../../../worker/temporal-server/server.js';
import { EXIT } from '../../exit.js';
import { loadSettings } from '../../local.js';
import { print, say } from '../../terminal/print.js';
import { COMMAND, FIRST_MODEL, narrate, QUICK_RETRIES, scriptedEnvironment } from './stage.js';
import { PROJECT, script, TASKS } from './stories.js';

export async function webDemo(folder: string): Promise<number> {
  const [home, config, name] = [join(folder, 'home'), join(folder, 'demo.json'), `demo-${newSessionId().slice(-6)}`];
  const permissions = { allow: ['Bash(node --test)'], ask: ['Edit(src/**)'] };
  await writeFile(config, JSON.stringify({ version: 1, logLevel: 'error', retry: QUICK_RETRIES, permissions }));
  // The user's own copy of Temporal is used, so that it is not fetched again.
  const { home: usualHome } = await loadSettings({ config });
  const binary = await findTemporalBinary({ home: usualHome, env: process.env, say });

  const endpoint = await startScriptedEndpoint({ script });
  const env = {
    ...scriptedEnvironment(endpoint.url, /^(PERDURE|TEMPORAL)_/),
    PERDURE_HOME: home,
    PERDURE_TEMPORAL_BIN: binary,
  };
  // The usual ports stay free for the user's own server.
  await ensureServer({ home, env, say: () => {}, ports: { grpc: 0, ui: 0 } });
  const flags = ['--listen', '127.0.0.1:0', '--task-queue', name, '--config', config, '--model', FIRST_MODEL];
  const server = spawn(process.execPath, [COMMAND, 'serve', ...flags, '--root', folder, '--bare'], {
    env,
    cwd: folder,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const ended = once(server, 'exit');
  const stop = (): unknown => server.pid !== undefined && server.kill();
  process.on('SIGTERM', stop).on('SIGHUP', stop);
  try {
    const link = await signInLink(server.stdout);
    if (!link) return EXIT.failed;
    for (const [index, task] of TASKS.entries()) await begin(link, `${name}-${index + 1}`, task, folder);
    narrate('The model in this demo is scripted: no API is called. Temporal and the tools are real. Ctrl-C ends it.');
    print(`Open ${link}`);
    return (await ended)[0] ?? EXIT.failed;
  } finally {
    stop();
    await ended;
    await Promise.all([endpoint.close(), stopServer(home)]);
  }
}

/** Undefined if the server ends first, in which case it has said why. */
async function signInLink(output: Readable): Promise<URL | undefined> {
  for await (const line of createInterface(output)) {
    const link = /\S+#token=\S+/.exec(line)?.[0];
    if (link) return new URL(link);
  }
  return undefined;
}

/** Starts a session on a copy of the project. */
async function begin({ origin, hash }: URL, session: string, text: string, folder: string): Promise<void> {
  const workspace = join(folder, session);
  for (const [path, content] of Object.entries(PROJECT)) {
    await mkdir(dirname(join(workspace, path)), { recursive: true });
    await writeFile(join(workspace, path), content);
  }
  const response = await fetch(`${origin}/v1/sessions/${session}/messages`, {
    method: 'POST',
    headers: { Authorization: `Bearer ${hash.replace('#token=', '')}`, 'Content-Type': 'application/json' },
    body: JSON.stringify({ text, input: { workspace } }),
  });
  if (!response.ok) throw new Error(`The demo could not start a session: ${await response.text()}`);
}
