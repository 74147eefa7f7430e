/** Which session a command means: one by its id or the start of it, or with no id the latest in this folder. */

import type { SessionRecord } from '../../../contract/transcript.js';
import { oneLine } from '../../../policy/text.js';
import { notRunning } from '../../../service/errors.js';
import type { Service } from '../../../service/index.js';
import { checkSessionId } from '../../../service/outgoing.js';
import type { ConfigFlags } from '../../flags.js';
import { openService } from '../../local.js';
import { say } from '../../terminal/print.js';

export interface Target {
  service: Service;
  sessionId: string;
  /** Unset unless the session's workflow is running. */
  taskQueue?: string;
}

export async function storedSession(service: Service, id: string | undefined): Promise<SessionRecord> {
  if (id !== undefined) return service.find(id);
  const latest = await service.latest('session', '.');
  say(`This folder's latest: ${latest.id} · ${oneLine(latest.title, 40)}`);
  return latest;
}

/** Temporal is asked first, since the store knows nothing of a session until a worker has opened it. */
export async function reach(id: string | undefined, flags: ConfigFlags): Promise<Target> {
  const service = await openService(flags);
  const named = id === undefined ? undefined : await service.runningOn(checkSessionId(id));
  if (id !== undefined && named !== undefined) return { service, sessionId: id, taskQueue: named };
  const { id: sessionId } = await storedSession(service, id);
  return { service, sessionId, taskQueue: await service.runningOn(sessionId) };
}

export async function reachRunning(id: string, flags: ConfigFlags): Promise<Required<Target>> {
  const { service, sessionId, taskQueue } = await reach(id, flags);
  if (taskQueue === undefined) throw notRunning(sessionId);
  return { service, sessionId, taskQueue };
}
