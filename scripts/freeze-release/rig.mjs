// The release's own library, command, endpoint and Temporal server, in a clean environment.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';

export const writeJson = (path, value) => writeFileSync(path, `${JSON.stringify(value, null, 1)}\n`);

/** Without the machine's name, boot and paths, which workers' identities, claims, checkpoints and failures hold. */
export const anonymous = (text) =>
  text
    .replaceAll(`@${hostname()}`, '@host')
    .replaceAll(`"host":"${hostname()}"`, '"host":"host"')
    .replace(/"boot":"[^"]*"/g, '"boot":"boot"')
    .replace(/"stackTrace": ?"(?:[^"\\]|\\.)*"/g, '"stackTrace":""');

export async function openRig(build) {
  const load = (path) => import(pathToFileURL(join(build, 'dist', path)));
  const { findTemporalBinary } = await load('worker/temporal-server/binary.js');
  const { ensureServer, stopServer } = await load('worker/temporal-server/server.js');
  const { startScriptedEndpoint } = await load('testing/index.js');
  const library = await load('index.js');

  // Not TMPDIR: this path ends up in the fixtures, and must say nothing about whoever recorded them.
  const folder = mkdtempSync('/tmp/perdure-');
  for (const name of Object.keys(process.env)) if (/^(ANTHROPIC|CLAUDE|TEMPORAL)_/.test(name)) delete process.env[name];
  const binary = await findTemporalBinary({ home: folder, env: process.env, say: console.error });
  for (const name of Object.keys(process.env)) if (name !== 'PATH') delete process.env[name];
  const base = { PATH: process.env.PATH, HOME: folder, PERDURE_TEMPORAL_BIN: binary };
  const { address } = await ensureServer({ home: folder, env: base, say() {}, ports: { grpc: 0, ui: 0 } });
  const cleanUps = [() => stopServer(folder).then(() => rmSync(folder, { recursive: true, maxRetries: 5 }))];

  /** A home, a workspace and an endpoint. */
  async function place(name, script = []) {
    const [home, workspace] = ['home', 'workspace'].map((leaf) => join(folder, name, leaf));
    for (const path of [home, workspace]) mkdirSync(path, { recursive: true });
    const endpoint = await startScriptedEndpoint({ script });
    cleanUps.push(() => endpoint.close());
    const env = {
      ...base,
      ...{ ANTHROPIC_API_KEY: 'sk-ant-dummy-key-for-tests', ANTHROPIC_BASE_URL: endpoint.url },
      ...{ PERDURE_HOME: home, TEMPORAL_ADDRESS: address },
    };
    function launch(args, more = {}) {
      const options = { cwd: workspace, env: { ...env, ...more.env }, stdio: ['ignore', 'pipe', 'pipe'] };
      return spawn(process.execPath, [join(build, 'dist/cli/main.js'), ...args], options);
    }
    async function exec(args, more) {
      const child = launch(args, more);
      const [stdout, stderr, [code]] = await Promise.all([
        text(child.stdout),
        text(child.stderr),
        once(child, 'close'),
      ]);
      return { code, stdout, stderr };
    }
    /** Starts `perdure serve` with no worker of its own, and returns its URL. */
    async function serve(args = []) {
      const child = launch(['serve', '--no-worker', '--listen', '127.0.0.1:0', ...args]);
      child.stderr.pipe(process.stderr, { end: false });
      const closed = once(child, 'close');
      cleanUps.push(() => child.kill('SIGKILL') && closed);
      const [said] = await Promise.race([once(child.stdout, 'data'), closed]);
      return /Listening on (\S+)/.exec(said)[1];
    }
    return { home, workspace, endpoint, env, exec, serve };
  }

  /** A place with a worker and a client. */
  async function agent(name, script, settings = {}, workerOptions = {}) {
    const here = await place(name, script);
    const config = {
      logLevel: 'silent',
      ...settings,
      worker: { roots: [here.workspace], drainSeconds: 0, ...settings.worker },
    };
    const options = { env: here.env, taskQueue: name, configFile: false, config, ...workerOptions };
    const worker = await library.createWorker(options);
    const running = worker.run();
    const client = await library.connect(options);
    let stopped;
    const stop = () => {
      worker.shutdown();
      stopped ??= running.then(() => client.close());
      return stopped;
    };
    cleanUps.push(stop);
    return { ...here, client, stop };
  }

  const require = createRequire(join(build, 'package.json'));
  const { historyToJSON } = require('@temporalio/common/lib/proto-utils');

  /** The history of each of a workflow's runs, oldest first. */
  async function runsOf({ temporal }, workflowId, runId) {
    const fetched = await temporal.workflow.getHandle(workflowId, runId).fetchHistory();
    const history = JSON.parse(anonymous(historyToJSON(fetched)));
    const earlier = history.events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId;
    return [...(earlier ? await runsOf({ temporal }, workflowId, earlier) : []), { workflowId, history }];
  }

  async function close() {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
  return { build, folder, load, require, place, agent, runsOf, close };
}
