import type { ConfigFlags, OutputFlags } from '../flags.js';
import { follow } from '../live/index.js';
import { requireWorker } from '../runner/pollers.js';
import { reach } from './shared/target.js';

interface WatchFlags extends ConfigFlags, OutputFlags {
  cursor?: string;
}

export async function watch(id: string | undefined, flags: WatchFlags): Promise<number> {
  const { service, sessionId, taskQueue } = await reach(id, flags);
  if (taskQueue !== undefined) await requireWorker(service, taskQueue, sessionId);
  return follow(service, { sessionId, cursor: flags.cursor }, { ...flags, passive: true });
}
