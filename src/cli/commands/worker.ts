import { requireApiKey } from '../../config/secrets.js';
import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import { connectClient, locateTemporal } from '../../worker/locate.js';
import { say } from '../terminal/print.js';
import { loadWorkerSettings, untilStopped, type WorkerFlags } from './shared/long-running.js';

export async function worker(flags: WorkerFlags): Promise<void> {
  const { env } = process;
  const { taskQueue = DEFAULT_TASK_QUEUE } = flags;
  const loaded = await loadWorkerSettings(flags, ['worker']);
  requireApiKey(loaded.config.endpoint);

  const [target, { buildWorker }] = await Promise.all([locateTemporal(env, say), import('../../worker/worker.js')]);
  // This connection's error says what to check, and the native one's does not.
  if (!target.uiUrl) await (await connectClient(target)).connection.close();
  const built = await buildWorker({ loaded, env, taskQueue, connection: target });

  await untilStopped(loaded, target, (stopping) => {
    stopping.addEventListener('abort', () => built.shutdown());
    return built.run();
  });
}
