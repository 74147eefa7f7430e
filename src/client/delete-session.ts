/** Deleting a session: its data in the store, its workflow in Temporal, and what it left on this machine. */
import { rm } from 'node:fs/promises';
import type { Client } from '@temporalio/client';
import type { LoadedConfig } from '../config/loaded.js';
import { transcriptFilePath } from '../hooks/transcript-file.js';
import { deleteSession, removedWith } from '../store/removal.js';
import type { Store } from '../store/store.js';
import { removeSessionCommands } from '../tools/bash/cleanup.js';
import { askTemporal, runningOn, workflowOf } from './availability.js';
import { InputError, noSuchSession } from './errors.js';

interface Places {
  store: Store;
  temporal: Client;
  loaded: LoadedConfig;
}

export class SessionRunningError extends InputError {
  constructor(readonly session: string) {
    super(`Session ${session} is running. Interrupt it and let it finish, or force the deletion.`);
  }
}

/**
 * Returns the ids of what is gone: the session and its subagents. `force` terminates those that run. Where it throws
 * `SessionRunningError`, or `SessionNeededError` because a fork needs one of them, nothing has been touched.
 */
export async function removeSession(places: Places, id: string, { force = false } = {}): Promise<string[]> {
  const { store, temporal } = places;
  const stored = await removedWith(store, id);
  if (!stored.includes(id) && !(await workflowOf(temporal, id))) throw noSuchSession(id);
  // The parent is stopped first, so that it starts no further subagent.
  for (const member of new Set([id, ...stored])) {
    if ((await runningOn(temporal, member)) === undefined) continue;
    if (!force) throw new SessionRunningError(member);
    await askTemporal(temporal, () => temporal.workflow.getHandle(member).terminate('Deleted.'));
  }
  const removed = [...new Set([...(await deleteSession(store, id)).removed, id])];
  for (const member of removed) await removeTraces(places, member);
  return removed;
}

/** What a session leaves outside the store. Earlier runs of its workflow go when Temporal's retention ends. */
export async function removeTraces({ store, temporal, loaded }: Places, id: string): Promise<void> {
  const { namespace } = temporal.options;
  const { checkpointsOf } = await import('../checkpoints/requests.js');
  await checkpointsOf({ ...loaded, store, namespace, env: {} }).remove(id);
  await removeSessionCommands(loaded, id);
  await rm(transcriptFilePath(loaded.home, id), { force: true });
  const request = { namespace, workflowExecution: { workflowId: id } };
  await temporal.workflowService.deleteWorkflowExecution(request).catch(() => {});
}
