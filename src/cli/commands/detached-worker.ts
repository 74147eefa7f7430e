/** The process that `--detach` leaves behind. `runner/detached.ts` starts it. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../policy/text.js';
import type { Service } from '../../service/index.js';
import { UsageError } from '../exit.js';
import type { Assignment, Readiness } from '../runner/detached.js';
import { startOwnWorker } from '../runner/index.js';

const RETRY_MS = 1000;

export async function detachedWorker(session: string): Promise<void> {
  if (!process.send) throw new UsageError('This command is for Perdure itself. Use `perdure run --detach`.');
  const [{ plan, unfinished }] = (await once(process, 'message')) as [Assignment];
  const flags = { ...plan.flags, detach: undefined };
  const runner = await startOwnWorker(session, { ...plan, flags }, unfinished).catch(async (error: unknown) => {
    await report({ error: { name: error instanceof Error ? error.name : 'Error', message: messageOf(error) } });
    throw error;
  });
  await report({});
  // Until the command has ended, it may yet start the workflow.
  if (process.connected) await Promise.race([once(process, 'disconnect'), runner.broken]);
  await Promise.race([untilClosed(runner.service, session), runner.broken]);
  await runner.finish();
}

/** The command may be gone already, which is no reason to fail. */
function report(readiness: Readiness): Promise<unknown> {
  return new Promise((sent) => process.send?.(readiness, sent));
}

/** Nobody is there to start this worker again, so it leaves only on Temporal's word, however long an outage lasts. */
async function untilClosed(service: Service, session: string): Promise<void> {
  const { signal } = new AbortController();
  const mayBeOpen = (): Promise<boolean> => service.runningOn(session).then(Boolean, () => true);
  while (await mayBeOpen()) await service.untilClosed(session, signal).catch(() => sleep(RETRY_MS));
}
