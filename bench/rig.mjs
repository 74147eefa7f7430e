// What the benchmarks and the chaos run stand on: a home of their own, a Temporal server, and processes that are ended.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { connect } from '../dist/index.js';
import { startScriptedEndpoint } from '../dist/testing/index.js';
import { findTemporalBinary } from '../dist/worker/temporal-server/binary.js';
import { ensureServer, runningServer, stopServer } from '../dist/worker/temporal-server/server.js';

export const inRepository = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
export const now = () => performance.timeOrigin + performance.now();
export const unique = (prefix) => `${prefix}-${randomUUID().slice(0, 8)}`;
export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

export async function until(isDone, what, seconds = 120) {
  for (const deadline = Date.now() + seconds * 1000; !(await isDone()); await sleep(5)) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}.`);
  }
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Resident memory, in MiB. Linux only. */
export function memoryOf({ pid }) {
  return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}

/** Processor time so far, in seconds. Linux only, where /proc counts it in hundredths. */
export function cpuSecondsOf({ pid }) {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const [user, system] = stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ')
    .slice(11, 13);
  return (Number(user) + Number(system)) / 100;
}

/** Runs `work` with a fresh server and endpoint, and leaves nothing behind. */
export async function withRig(endpointOptions, work, { storeUrl } = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'perdure-rig-')));
  const [home, root] = [join(folder, 'home'), join(folder, 'work')];
  mkdirSync(root);
  // Fetching Temporal needs the user's cache and pip settings. Nothing else gets their environment.
  const outer = Object.keys(process.env).filter((name) => !/^(ANTHROPIC|CLAUDE|TEMPORAL)_/.test(name));
  const binary = await findTemporalBinary({
    home,
    env: Object.fromEntries(outer.map((name) => [name, process.env[name]])),
    say: console.error,
  });
  const endpoint = await startScriptedEndpoint({ keepRequests: false, ...endpointOptions });
  const env = {
    PATH: process.env.PATH,
    HOME: folder,
    PERDURE_HOME: home,
    PERDURE_TEMPORAL_BIN: binary,
    ANTHROPIC_API_KEY: 'a-dummy-key',
    ANTHROPIC_BASE_URL: endpoint.url,
    ...(storeUrl && { PERDURE_STORE_URL: storeUrl }),
  };
  const startServer = (at = home) => ensureServer({ home: at, env, say: () => {}, ports: { grpc: 0, ui: 0 } });
  env.TEMPORAL_ADDRESS = (await startServer()).address;
  const client = await connect({ env, configFile: false });
  const children = [];

  function launch(program, args, more = {}) {
    const child = spawn(program, args, { cwd: root, env: { ...env, ...more }, stdio: ['ignore', 'pipe', 'pipe'] });
    Object.assign(child, { printed: '', said: '', ended: once(child, 'exit') });
    child.stdout.on('data', (text) => Object.assign(child, { printed: child.printed + text }));
    child.stderr.on('data', (text) => Object.assign(child, { said: (child.said + text).slice(-20_000) }));
    child.end = () => {
      // A child that could not be started has no id, and Node would signal id 0, our own group, in its place.
      if (child.pid !== undefined) child.kill('SIGKILL');
      return child.ended;
    };
    children.push(child);
    return child;
  }
  function configFile(config) {
    const path = join(folder, `${unique('config')}.json`);
    writeFileSync(path, JSON.stringify({ version: 1, permissions: { defaultMode: 'bypassPermissions' }, ...config }));
    return path;
  }
  const perdure = (args, more, clone = inRepository('')) =>
    launch(process.execPath, [join(clone, 'dist/cli/main.js'), ...args], more);
  async function worker(queue, config = {}, more = {}, clone = undefined) {
    const child = perdure(['worker', '--task-queue', queue, '--config', configFile(config)], more, clone);
    let polling = false;
    child.stderr.on('data', (text) => {
      polling ||= text.includes('The worker is polling');
    });
    await until(() => polling || child.exitCode !== null, 'a worker');
    if (!polling) throw new Error(`A worker did not start:\n${child.said}`);
    return child;
  }
  async function killServer() {
    // The record is in the rig's own home, and counts only while the process still has the recorded start time.
    const server = await runningServer(home);
    if (!(server?.pid > 1)) throw new Error('The rig has no server to kill.');
    process.kill(server.pid, 'SIGKILL');
  }
  const cleanUp = async () => {
    await Promise.all(children.map((child) => child.end()));
    await Promise.all([client.close(), endpoint.close(), stopServer(home)]);
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  const onInterrupt = () => cleanUp().finally(() => process.exit(130));
  const onCrash = (error) => {
    console.error(error);
    cleanUp().finally(() => process.exit(1));
  };
  process.once('SIGINT', onInterrupt).once('SIGTERM', onInterrupt).once('uncaughtException', onCrash);
  try {
    return await work({
      folder,
      home,
      root,
      env,
      endpoint,
      client,
      launch,
      perdure,
      worker,
      configFile,
      startServer,
      killServer,
    });
  } finally {
    process.off('SIGINT', onInterrupt).off('SIGTERM', onInterrupt).off('uncaughtException', onCrash);
    await cleanUp();
  }
}
