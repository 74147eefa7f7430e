/** The HTTP API, the console and the chat channels, with a worker in the same process unless it is told to front others. */
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { configuredChannels } from '../../channels/platforms.js';
import { requireApiKey } from '../../config/secrets.js';
import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import { type RunningServer, startServer } from '../../http/index.js';
import { createLogger } from '../../worker/logger.js';
import { buildWorker } from '../../worker/worker.js';
import { openService, temporalTarget } from '../local.js';
import { print } from '../terminal/print.js';
import { loadWorkerSettings, untilStopped, type WorkerFlags } from './shared/long-running.js';

/** The build puts all of the command's code in one folder, beside the console's. */
const CONSOLE_FOLDER = fileURLToPath(new URL('../console', import.meta.url));

interface ServeFlags extends WorkerFlags {
  listen?: string;
  worker: boolean;
}

export async function serve(flags: ServeFlags): Promise<void> {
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
}

/** On standard output, so that the token stays out of the log. */
function announce({ url, signInUrl }: RunningServer): void {
  print(`Listening on ${url}`);
  if (signInUrl) print(`Sign in: ${signInUrl}`);
}
