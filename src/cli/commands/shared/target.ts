/** Which session a command means: one by its id or the start of it, or with no id the latest in this folder. */
import { InputError } from '../../../client/errors.js';
import { findSession, latestSession } from '../../../client/lookup.js';
import { checkSessionId } from '../../../client/outgoing.js';
import type { SessionRecord } from '../../../contract/transcript.js';
import { oneLine } from '../../../policy/text.js';
import type { Store } from '../../../store/store.js';
import type { ConfigFlags } from '../../flags.js';
import { openService, runningWorkflowOf, type Service } from '../../service.js';
import { say } from '../../terminal/print.js';

export interface Target {
  service: Service;
  sessionId: string;
  /** Unset unless the session's workflow is running. */
  taskQueue?: string;
}

export async function storedSession(store: Store, id: string | undefined): Promise<SessionRecord> {
  if (id !== undefined) return findSession(store, id);
  const latest = await latestSession(store, '.');
  say(`This folder's latest: ${latest.id} · ${oneLine(latest.title, 40)}`);
  return latest;
}

/** Temporal is asked first, since the store knows nothing of a session until a worker has opened it. */
export async function reach(id: string | undefined, flags: ConfigFlags): Promise<Target> {
  const service = await openService(flags);
  const named = id === undefined ? undefined : await runningWorkflowOf(service, checkSessionId(id));
  const sessionId = named?.workflowId ?? (await storedSession(service.store, id)).id;
  const workflow = named ?? (await runningWorkflowOf(service, sessionId));
  return { service, sessionId, taskQueue: workflow?.taskQueue };
}

export async function reachRunning(id: string, flags: ConfigFlags): Promise<Required<Target>> {
  const { service, sessionId, taskQueue } = await reach(id, flags);
  if (taskQueue === undefined) throw new InputError(`Session ${sessionId} is not running.`);
  return { service, sessionId, taskQueue };
}
