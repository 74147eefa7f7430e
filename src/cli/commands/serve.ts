/** The HTTP API, the console and the chat channels, with a worker in the same process unless it is told to front others. */
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Logger } from 'pino';
import { configuredChannels } from '../../channels/platforms.js';
import { PerdureClient } from '../../client/client.js';
import { FrontDoorClient } from '../../client/front-door.js';
import type { LoadedConfig } from '../../config/loaded.js';
import { requireApiKey } from '../../config/secrets/index.js';
import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import { type RunningServer, startServer } from '../../http/index.js';
import { connectClient, locateTemporal, type TemporalTarget } from '../../worker/locate.js';
import { createLogger } from '../../worker/logger.js';
import { buildWorker } from '../../worker/worker.js';
import { openLocal } from '../local.js';
import { print, say } from '../terminal/print.js';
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

  const target = await locateTemporal(env, say);
  const { server, client, log } = await openFrontDoor(loaded, target, taskQueue);
  // A worker logs these itself.
  if (!flags.worker) for (const warning of loaded.warnings) log.warn(warning);
  // The worker masks a token that was made here, as it does those of the config.
  const secrets = server.madeToken ? [...loaded.secrets, server.madeToken] : loaded.secrets;
  const worker = flags.worker
    ? await buildWorker({ loaded: { ...loaded, secrets }, env, taskQueue, connection: target })
    : undefined;

  await untilStopped(loaded, target, (stopping) => {
    const plan = { loaded: { ...loaded, secrets }, env, target, taskQueue, sessions: client, log };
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

interface FrontDoor {
  server: RunningServer;
  /** For whatever else lets people in from this process. */
  client: FrontDoorClient;
  log: Logger;
}

/** Starts to listen. The store and the connection to Temporal stay open until the process ends. */
export async function openFrontDoor(
  loaded: LoadedConfig,
  target: TemporalTarget,
  taskQueue: string,
): Promise<FrontDoor> {
  const [{ store }, temporal] = await Promise.all([openLocal({}, loaded), connectClient(target)]);
  const { home, config } = loaded;
  const { env } = process;
  const sessions = new PerdureClient(temporal, { store, home, config, env, taskQueue, ownsConnection: true });
  const client = new FrontDoorClient({ client: sessions, store, taskQueue, loaded });
  const log = createLogger(loaded);
  const settings = config.serve;
  const server = await startServer({
    client,
    log,
    settings,
    apiToken: env.PERDURE_API_TOKEN?.trim(),
    temporalUiUrl: settings.temporalUiUrl?.replace(/\/+$/, '') ?? target.uiUrl,
    consoleFolder: existsSync(CONSOLE_FOLDER) ? CONSOLE_FOLDER : undefined,
  });
  return { server, client, log };
}

/** On standard output, so that the token stays out of the log. */
function announce({ url, signInUrl }: RunningServer): void {
  print(`Listening on ${url}`);
  if (signInUrl) print(`Sign in: ${signInUrl}`);
}
