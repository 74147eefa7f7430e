/** `perdure move`: gives up the host for which a session waits. */
import { InputError } from '../../service/errors.js';
import type { ConfigFlags } from '../flags.js';
import { noWorker } from '../runner/pollers.js';
import { say } from '../terminal/print.js';
import { reach } from './shared/target.js';

export async function move(id: string, { workspace, ...flags }: ConfigFlags & { workspace?: string }): Promise<void> {
  const { service, sessionId, taskQueue } = await reach(id, flags);
  if (taskQueue === undefined)
    throw new InputError(`There is nothing to move: ${sessionId} is not running. Send it a message first.`);
  if (!(await service.hasWorker(taskQueue)))
    throw new Error(`No host can take the session. ${noWorker(taskQueue, sessionId)}`);
  const { hostQueue } = await service.move(sessionId, { workspace });
  say(`Moved ${sessionId} to ${hostQueue}.`);
}
