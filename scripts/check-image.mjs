// Runs the Dockerfile's steps as plain commands in a temporary folder, and then the Kubernetes manifests' two containers
// on the result, each as process 1 under bubblewrap. It leaves out the base image, `apt-get` and `USER`.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { PDFDocument } from '@cantoo/pdf-lib';
import sharp from 'sharp';
import { parseAllDocuments } from 'yaml';
import { startScriptedEndpoint } from '../dist/testing/index.js';
import { findTemporalBinary } from '../dist/worker/temporal-server/binary.js';
import { ensureServer, stopServer } from '../dist/worker/temporal-server/server.js';
import { freePort } from '../dist/worker/temporal-server/server-process.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'perdure-image-'));
const [home, image] = [join(folder, 'home'), join(folder, 'image')];
// Installing needs the user's npm settings. The product gets none of them.
const outer = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(ANTHROPIC|CLAUDE|TEMPORAL)_/.test(name)),
);
const run = async ([program, ...args], options) => (await promisify(execFile)(program, args, options)).stdout;

/** Moves the image's own paths into the folder of a stage. */
const within = (stage, text) =>
  text.replace(/(?<![\w.])\/(app|workspaces|usr\/local\/bin|etc\/perdure)\b/g, `${stage}$&`);

/** Returns how the last stage starts. */
async function build() {
  const text = readFileSync(join(root, 'Dockerfile'), 'utf8').replace(/^#.*\n|\\\n/gm, '');
  const start = { env: {} };
  let [stage, cwd] = [];
  for (const [, instruction, written] of text.matchAll(/^(\w+) (.*)/gm)) {
    if (instruction === 'FROM') {
      stage = join(folder, / AS (\w+)/.exec(written)?.[1] ?? 'image');
      cwd = stage;
      mkdirSync(join(stage, 'usr/local/bin'), { recursive: true });
      start.node = /node:(\d+)/.exec(written)[1];
    } else if (instruction === 'WORKDIR') {
      cwd = within(stage, written);
      mkdirSync(cwd, { recursive: true });
    } else if (instruction === 'COPY') copy(written, stage, cwd);
    else if (instruction === 'RUN') {
      const command = within(stage, written).replace(/ --(owner|group) node/g, '');
      if (!command.includes('apt-get')) await run(['sh', '-c', command], { cwd, env: outer });
    } else if (instruction === 'ENV') Object.assign(start.env, Object.fromEntries([written.split('=')]));
    else if (instruction === 'HEALTHCHECK') start.healthCheck = JSON.parse(written.slice(written.indexOf('[')));
    else if (instruction === 'ENTRYPOINT') start.entryPoint = JSON.parse(written);
    else assert(['USER', 'CMD'].includes(instruction), `This script does not know ${instruction}.`);
  }
  return { ...start, cwd };
}

function copy(written, stage, cwd) {
  const [, from, paths] = /^(?:--from=(\w+) )?(.*)/.exec(written);
  const sources = paths.split(' ');
  const target = resolve(cwd, within(stage, sources.pop()));
  for (const source of sources) {
    const isIntoFolder = !from && statSync(join(root, source)).isFile();
    mkdirSync(dirname(target), { recursive: true });
    if (from) renameSync(join(folder, from, source), target);
    else cpSync(join(root, source), isIntoFolder ? join(target, source) : target, { recursive: true });
  }
}

/** Stands in for every chat platform: it refuses each request, and notes whose it was. */
async function startPlatforms() {
  const called = new Set();
  const server = createServer((request, response) => {
    called.add(request.url.split('/')[1]);
    response.writeHead(503).end();
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const token = `\${CHAT_TOKEN}`;
  const credentials = {
    telegram: { token },
    discord: { token },
    slack: { token, appToken: token },
    feishu: { appId: 'cli_0123456789abcdef', appSecret: token },
  };
  const url = `http://127.0.0.1:${server.address().port}`;
  const channels = Object.entries(credentials).map(([name, own]) => [name, { ...own, apiUrl: `${url}/${name}` }]);
  return {
    channels: Object.fromEntries(channels),
    silent: () => Object.keys(credentials).filter((name) => !called.has(name)),
  };
}

const containers = [];

async function startContainer(command, options) {
  const isolation = '--dev-bind / / --unshare-pid --as-pid-1 --proc /proc --die-with-parent --info-fd 3'.split(' ');
  const child = spawn('bwrap', [...isolation, ...command], { ...options, stdio: ['ignore', 'ignore', 'pipe', 'pipe'] });
  const container = { child, log: '', exited: once(child, 'exit') };
  containers.push(container);
  child.stderr.on('data', (text) => {
    container.log += text;
  });
  container.pid = (await json(child.stdio[3]))['child-pid'];
}

/** Waits until `check` stops throwing, while all containers run. */
async function eventually(check) {
  const deadline = Date.now() + 120_000;
  for (; ; await sleep(250)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline || containers.some(({ child }) => child.exitCode !== null)) throw error;
    }
  }
}

/** A session that leaves orphans, reads an image that must shrink and a part of a PDF, and counts the zombies. */
async function prepareJob(workspace) {
  const pdf = await PDFDocument.create();
  for (let page = 0; page < 3; page++) pdf.addPage();
  writeFileSync(join(workspace, 'report.pdf'), await pdf.save());
  await sharp({ create: { width: 4000, height: 10, channels: 3, background: 'red' } }).toFile(
    join(workspace, 'wide.png'),
  );
  const calls = [
    { name: 'Bash', input: { command: '(true &); (true &)' } },
    { name: 'Read', input: { file_path: 'wide.png' } },
    { name: 'Read', input: { file_path: 'report.pdf', pages: '2' } },
    // The init is given a moment, since the last command's supervisor may have only just ended.
    {
      name: 'Bash',
      input: {
        command:
          'for _ in $(seq 100); do grep -qs "^State:.Z" /proc/*/status || exec echo No zombies.; sleep 0.1; done',
      },
    },
  ];
  return startScriptedEndpoint({
    script: ({ step, results }) => (step === 0 ? { calls } : results.map(({ text }) => text).join('\n')),
  });
}

let endpoint;
try {
  const { env: imageEnv, cwd, node, entryPoint, healthCheck } = await build();
  const manifests = parseAllDocuments(readFileSync(join(root, 'deploy/kubernetes/perdure.yaml'), 'utf8'));
  const [configMap, ...deployments] = manifests.map((document) => document.toJS());
  const [worker, serve] = deployments.flatMap(({ spec }) => spec.template?.spec.containers ?? []);

  const platforms = await startPlatforms();
  endpoint = await prepareJob(cwd);
  const config = {
    ...JSON.parse(within(image, configMap.data['perdure.json'])),
    endpoint: { apiKey: `\${MODEL_KEY}` },
    permissions: { defaultMode: 'bypassPermissions' },
    channels: platforms.channels,
  };
  const configFile = join(image, 'etc/perdure/perdure.json');
  mkdirSync(dirname(configFile), { recursive: true });
  writeFileSync(configFile, JSON.stringify(config));

  const binary = await findTemporalBinary({ home, env: outer, say: console.error });
  const anyPorts = { grpc: 0, ui: 0 };
  const { address } = await ensureServer({ home, env: { PERDURE_TEMPORAL_BIN: binary }, say() {}, ports: anyPorts });
  const ports = { 9464: await freePort(), 8710: await freePort() };
  const here = (text) => within(image, text).replace(/[\d.]+:(9464|8710)/, (_, port) => `127.0.0.1:${ports[port]}`);
  const env = {
    ...JSON.parse(here(JSON.stringify(imageEnv))),
    PATH: `${image}/usr/local/bin:${process.env.PATH}`,
    HOME: home,
    TEMPORAL_ADDRESS: address,
    ANTHROPIC_BASE_URL: endpoint.url,
  };

  // Each gets its own secrets alone, and the client gets none.
  await startContainer([...entryPoint, ...worker.args.map(here)], { cwd, env: { ...env, MODEL_KEY: 'sk-ant-dummy' } });
  await startContainer([...entryPoint, ...serve.args.map(here)], { cwd, env: { ...env, CHAT_TOKEN: 'xapp-dummy' } });
  await eventually(() => run(healthCheck.map(here), { env }));
  for (const { ports, startupProbe, livenessProbe, readinessProbe } of [worker, serve]) {
    for (const { httpGet } of [startupProbe, livenessProbe, readinessProbe]) {
      const url = here(`http://127.0.0.1:${ports[0].containerPort}${httpGet.path}`);
      await eventually(async () => assert.equal((await fetch(url)).status, 200, url));
    }
  }
  await eventually(() => assert.deepEqual(platforms.silent(), []));

  const job = run(['sh', '-c', 'exec perdure run --config "$0" --task-queue perdure Go. </dev/null', configFile], {
    cwd,
    env,
    timeout: 180_000,
  });
  assert.match(await job, /shrunk from 4000×10.*pages 2-2 of 3.*No zombies/s);

  for (const { pid, exited } of containers.toReversed()) {
    process.kill(pid, 'SIGTERM');
    assert.deepEqual(await exited, [0, null]);
  }
  const version = process.versions.node.startsWith(`${node}.`)
    ? `Node ${node}`
    : `Node ${process.versions.node}, not its ${node}`;
  console.log(
    `The image's steps work as plain commands, on ${version}. No image was pulled or built, and no cluster met.`,
  );
} catch (error) {
  for (const { log } of containers) console.error(log.slice(-5000));
  throw error;
} finally {
  for (const { child } of containers) child.kill('SIGKILL');
  await Promise.all([endpoint?.close(), stopServer(home), ...containers.map(({ exited }) => exited)]);
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}
