import { requireApiKey } from '../../config/secrets/index.js';
import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import { keepServerUp } from '../../worker/keep-server.js';
import { connectClient, locateTemporal } from '../../worker/locate.js';
import { EXIT } from '../exit.js';
import type { ModelFlags, PermissionFlags } from '../flags.js';
import { permissionConfig, tuningFrom } from '../input/index.js';
import { loadSettings } from '../local.js';
import { say } from '../terminal/print.js';

interface WorkerFlags extends ModelFlags, PermissionFlags {
  taskQueue?: string;
  root?: string[];
  http?: string;
}

export async function worker(flags: WorkerFlags): Promise<void> {
  const { env } = process;
  const { taskQueue = DEFAULT_TASK_QUEUE, root: roots, http: httpAddress, bare } = flags;
  const config = { ...tuningFrom(flags), permissions: permissionConfig(flags), worker: { roots, httpAddress } };
  const loaded = await loadSettings(flags, { bare, flags: config });
  requireApiKey(loaded.config.endpoint);

  const [target, { buildWorker }] = await Promise.all([locateTemporal(env, say), import('../../worker/worker.js')]);
  // This connection's error says what to check, and the native one's does not.
  if (!target.uiUrl) await (await connectClient(target)).connection.close();
  const built = await buildWorker({ loaded, env, taskQueue, connection: target });

  const draining = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT']) {
    process.on(signal, () => {
      if (draining.signal.aborted) process.exit(EXIT.interrupted);
      draining.abort();
      built.shutdown();
    });
  }
  if (target.uiUrl && process.stderr.isTTY) say(`Temporal UI: ${target.uiUrl}`);
  await Promise.all([built.run(), target.uiUrl && keepServerUp({ home: loaded.home, env, say }, draining.signal)]);
}
