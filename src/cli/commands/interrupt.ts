import type { ConfigFlags } from '../flags.js';
import { noWorker } from '../runner/pollers.js';
import { say } from '../terminal/print.js';
import { reachRunning } from './shared/target.js';

export async function interrupt(id: string, flags: ConfigFlags): Promise<void> {
  const { service, sessionId, taskQueue } = await reachRunning(id, flags);
  await service.interrupt(sessionId);
  if (await service.hasWorker(taskQueue)) say(`Interrupted ${sessionId}.`);
  else say(`The interrupt is stored, and takes effect with a worker. ${noWorker(taskQueue, sessionId)}`);
}
