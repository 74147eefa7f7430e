/** The commands that configure Perdure, check it and serve sessions. */

import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { perdureHome } from '../../config/home.js';
import type { LoadOptions } from '../../config/index.js';
import type { LoadedConfig } from '../../config/loaded.js';
import type { ConfigInput } from '../../config/schema.js';
import { DEFAULT_TASK_QUEUE } from '../../contract/names.js';
import type { RunningServer } from '../../http/index.js';
import type { TemporalTarget } from '../../worker/locate.js';
import { EXIT } from '../exit.js';
import {
  CONFIG,
  type ConfigFlags,
  type Definition,
  flag,
  JSON_OUTPUT,
  MODEL,
  type ModelFlags,
  PERMISSIONS,
  type PermissionFlags,
  repeatable,
  TASK_QUEUE,
} from '../flags.js';
import { loadSettings, openService, temporalTarget } from '../local.js';
import { print, printJson, printTable, say, warn } from '../terminal/print.js';
import { bold, printable } from '../terminal/style.js';
import { columnsOf, hang, wrapWords } from '../terminal/width.js';

const WORKER = [
  ...MODEL,
  ...PERMISSIONS,
  TASK_QUEUE,
  repeatable('--root <dir>', 'a folder in which workspaces may lie, in place of the current one'),
  flag('--http <address>', 'host:port for /healthz, /readyz and /metrics'),
];

/** Without a worker these would do nothing. */
const WORKER_ONLY = WORKER.filter((option) => option !== CONFIG && option !== TASK_QUEUE);

const worker: Definition = {
  usage: 'worker',
  summary: 'Serve sessions until stopped',
  examples: ['worker --root ~/projects'],
  flags: WORKER,
  async action(flags: WorkerFlags): Promise<void> {
    const { requireApiKey } = await import('../../config/secrets.js');
    const { connectClient, locateTemporal } = await import('../../worker/locate.js');
    const { env } = process;
    const { taskQueue = DEFAULT_TASK_QUEUE } = flags;
    const loaded = await loadWorkerSettings(flags, ['worker']);
    requireApiKey(loaded.config.endpoint);

    const [target, { buildWorker }] = await Promise.all([locateTemporal(env, say), import('../../worker/worker.js')]);
    // A client connects first, since its error says what to check and that of the worker's native connection does not.
    if (!target.uiUrl) await (await connectClient(target)).connection.close();
    const built = await buildWorker({ loaded, env, taskQueue, connection: target });

    await untilStopped(loaded, target, (stopping) => {
      stopping.addEventListener('abort', () => built.shutdown());
      return built.run();
    });
  },
};

/** The build puts all of the command's code in one folder, beside the console's. */
const CONSOLE_FOLDER = fileURLToPath(new URL('../console', import.meta.url));

interface ServeFlags extends WorkerFlags {
  listen?: string;
  worker: boolean;
}

const serve: Definition = {
  usage: 'serve',
  summary: 'Run the HTTP API, the web console and a worker',
  examples: ['serve', 'serve --listen 0.0.0.0:8710 --no-worker'],
  flags: [
    flag('--listen <address>', 'host:port for the API and the console (default: 127.0.0.1:8710)'),
    flag('--no-worker', 'leave the sessions to other workers').conflicts(
      WORKER_ONLY.map((option) => option.attributeName()),
    ),
    ...WORKER,
  ],
  async action(flags: ServeFlags): Promise<void> {
    const { requireApiKey } = await import('../../config/secrets.js');
    const { configuredChannels } = await import('../../channels/platforms.js');
    const { startServer } = await import('../../http/index.js');
    const { createLogger } = await import('../../worker/logger.js');
    const { buildWorker } = await import('../../worker/worker.js');
    const { env } = process;
    const { taskQueue = DEFAULT_TASK_QUEUE } = flags;
    const loaded = await loadWorkerSettings(flags, flags.worker ? ['serve', 'worker'] : ['serve'], {
      serve: { address: flags.listen },
    });
    if (flags.worker) requireApiKey(loaded.config.endpoint);

    const target = await temporalTarget();
    const service = await openService(flags, loaded);
    await service.connect();
    const log = createLogger(loaded);
    const settings = loaded.config.serve;
    const server = await startServer({
      service,
      log,
      settings,
      apiToken: env.PERDURE_API_TOKEN?.trim(),
      temporalUiUrl: settings.temporalUiUrl?.replace(/\/+$/, '') ?? target.uiUrl,
      consoleFolder: existsSync(CONSOLE_FOLDER) ? CONSOLE_FOLDER : undefined,
    });
    // A worker logs these itself.
    if (!flags.worker) for (const warning of loaded.warnings) log.warn(warning);
    // The worker masks a token that was made here, as it does those of the config.
    const secrets = server.madeToken ? [...loaded.secrets, server.madeToken] : loaded.secrets;
    const worker = flags.worker
      ? await buildWorker({ loaded: { ...loaded, secrets }, env, taskQueue, connection: target })
      : undefined;

    await untilStopped(loaded, target, (stopping) => {
      // A channel decides itself who may write and approve, and names each sender.
      const sessions = service.as({ role: 'approve', failFast: true });
      const plan = { loaded: { ...loaded, secrets }, env, target, taskQueue, sessions, log };
      const channels =
        configuredChannels(loaded.config.channels).length > 0 &&
        import('../../channels/index.js').then(({ runChannels }) => runChannels(plan, stopping));
      // The worker goes last, since requests that are under way still need it.
      const closed = Promise.all([once(stopping, 'abort').then(() => server.close()), channels]).then(() =>
        worker?.shutdown(),
      );
      announce(server);
      return Promise.all([worker?.run(), closed]);
    });
  },
};

/** On standard output, so that the token stays out of the log. */
function announce({ url, signInUrl }: RunningServer): void {
  print(`Listening on ${url}`);
  if (signInUrl) print(`Sign in: ${signInUrl}`);
}

interface WorkerFlags extends ModelFlags, PermissionFlags {
  taskQueue?: string;
  root?: string[];
  http?: string;
}

async function loadWorkerSettings(
  flags: WorkerFlags,
  runs: LoadOptions['runs'],
  more: ConfigInput = {},
): Promise<LoadedConfig> {
  const { permissionConfig, tuningFrom } = await import('../input/index.js');
  const { root: roots, http: httpAddress, bare } = flags;
  const config = { ...tuningFrom(flags), permissions: permissionConfig(flags), worker: { roots, httpAddress } };
  return loadSettings(flags, { bare, runs, flags: { ...config, ...more } });
}

/**
 * Runs `work`, whose signal aborts at the first SIGTERM or SIGINT. A second one leaves at once.
 * Until then, an embedded Temporal server that crashes is brought back.
 */
async function untilStopped(
  { home }: LoadedConfig,
  target: TemporalTarget,
  work: (stopping: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const { keepServerUp } = await import('../../worker/temporal-server/server.js');
  const stopping = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT']) {
    process.on(signal, () => {
      if (stopping.signal.aborted) process.exit(EXIT.interrupted);
      stopping.abort();
    });
  }
  if (target.uiUrl && process.stderr.isTTY) say(`Temporal UI: ${target.uiUrl}`);
  const options = { home, env: process.env, say };
  await Promise.all([work(stopping.signal), target.uiUrl && keepServerUp(options, stopping.signal)]);
}

const down: Definition = {
  usage: 'down',
  summary: 'Stop the embedded Temporal server. Sessions are kept',
  examples: ['down'],
  async action(): Promise<void> {
    const { stopServer } = await import('../../worker/temporal-server/server.js');
    const stopped = await stopServer(perdureHome(process.env));
    say(stopped ? 'Stopped the Temporal server. Sessions are kept.' : 'The embedded Temporal server is not running.');
  },
};

const doctor: Definition = {
  usage: 'doctor',
  summary: 'Check the set-up',
  examples: ['doctor'],
  flags: [CONFIG],
  action: async (flags: ConfigFlags) => (await import('./doctor.js')).doctor(flags),
};

const init: Definition = {
  usage: 'init',
  summary: 'Write a starter perdure.json',
  examples: ['init'],
  async action(): Promise<void> {
    const { writeStarterConfig } = await import('../../config/file/index.js');
    say(`Wrote ${await writeStarterConfig(process.cwd())}.`);
  },
};

const config: Definition = {
  usage: 'config',
  summary: 'Print the settings in force, without secrets',
  examples: ['config --json'],
  flags: [CONFIG, JSON_OUTPUT],
  async action(flags: ConfigFlags & { json?: boolean }): Promise<void> {
    const { effectiveValues } = await import('../../config/index.js');
    const values = effectiveValues(await load(flags));
    if (flags.json) return printJson(values);
    const { stdout } = process;
    if (stdout.isTTY) return void stdout.write(`${drawSettings(values, columnsOf(stdout), stdout).join('\n')}\n`);
    printTable(
      ['KEY', 'VALUE', 'SOURCE'],
      values.map(({ key, value, source }) => [key, JSON.stringify(value), source]),
    );
  },
};

const trust: Definition = {
  usage: 'trust',
  summary: "Let this project's settings, hooks and servers take effect",
  examples: ['trust'],
  flags: [flag('--workspace <dir>', 'the folder whose project to trust (default: the current one)')],
  async action({ workspace }: { workspace?: string }): Promise<void> {
    const { trustProject } = await import('../../config/trust/index.js');
    const { files, grants, warnings } = await trustProject({
      env: process.env,
      cwd: process.cwd(),
      projectDir: workspace,
    });
    for (const warning of warnings) warn(warning);
    if (files.length === 0) return say('This project has no settings, servers or hooks, so there is nothing to trust.');
    print(['Trusted, until any of them changes:', ...files].join('\n  '));
    if (grants.length > 0) print(['Now in force:', ...grants].join('\n  '));
  },
};

const hooks: Definition = {
  usage: 'list',
  summary: 'List hooks',
  flags: [CONFIG, JSON_OUTPUT],
  async action(flags: ConfigFlags & { json?: boolean }): Promise<void> {
    const { listHooks } = await import('../../config/hooks.js');
    const listed = listHooks(await load(flags));
    if (flags.json) return printJson(listed);
    if (listed.length === 0) return say('There are no hooks in force.');
    printTable(
      ['NAME', 'STATE', 'EVENT', 'MATCHER', 'HANDLER', 'SOURCE'],
      listed.map(({ name, enabled, event, matcher, handler, source }) => [
        name,
        enabled ? 'enabled' : 'disabled',
        event,
        matcher,
        handler,
        source,
      ]),
    );
  },
};

const enable: Definition = {
  usage: 'enable <name>',
  summary: 'Switch a hook on, or "all"',
  flags: [CONFIG],
  action(name: string, flags: ConfigFlags): Promise<void> {
    return switchHook(name, true, flags);
  },
};

const disable: Definition = {
  usage: 'disable <name>',
  summary: 'Switch a hook off, or "all"',
  flags: [CONFIG],
  action(name: string, flags: ConfigFlags): Promise<void> {
    return switchHook(name, false, flags);
  },
};

async function switchHook(name: string, enabled: boolean, flags: ConfigFlags): Promise<void> {
  const { setHookEnabled } = await import('../../config/hooks.js');
  const path = await setHookEnabled(await load(flags), name, enabled);
  say(`${enabled ? 'Enabled' : 'Disabled'} ${name}, in ${path}. Running workers take this up when they restart.`);
}

async function load({ config: file }: ConfigFlags): Promise<LoadedConfig> {
  const { loadConfig } = await import('../../config/index.js');
  const loaded = await loadConfig({ env: process.env, cwd: process.cwd(), projectDir: '.', file });
  for (const warning of loaded.warnings) warn(warning);
  return loaded;
}

interface Setting {
  key: string;
  value: unknown;
  source: string;
}

/** The defaults come first, so that what a person has set is still in the window at the end. */
export function drawSettings(settings: Setting[], width: number, stream?: NodeJS.WriteStream): string[] {
  const sources = new Set(['default', ...settings.map(({ source }) => source)]);
  return [...sources].flatMap((source, index) => [
    ...(index > 0 ? [''] : []),
    ...wrapWords(printable(source === 'default' ? 'Defaults' : `From ${source}`), width).map((row) =>
      bold(row, stream),
    ),
    ...settings.filter((setting) => setting.source === source).flatMap((setting) => drawSetting(setting, width)),
  ]);
}

function drawSetting({ key, value }: Setting, width: number): string[] {
  // The spaces give a long list places to break.
  const spaced = JSON.stringify(value, null, 1).replace(/\n */g, ' ');
  return hang('  ', wrapWords(printable(`${key}: ${spaced}`), width - 4), '    ');
}

const HOOKS: Definition[] = [hooks, enable, disable];

export const SET_UP: Definition[] = [
  worker,
  serve,
  down,
  doctor,
  init,
  config,
  trust,
  {
    usage: 'hooks',
    summary: 'List hooks, or switch them on and off',
    examples: ['hooks disable lint'],
    subcommands: HOOKS,
  },
];
