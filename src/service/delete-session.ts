/** Deleting a session: its data in the store, its workflow in Temporal, and what it left on this machine. */

import type { Client } from '@temporalio/client';
import type { LoadedConfig } from '../config/loaded.js';
import type { Deleted, DeleteOptions } from '../contract/operations.js';
import { deleteSession, prune, removedWith } from '../store/removal.js';
import type { Store } from '../store/store.js';
import { contains } from '../system/paths.js';
import { type OwnWorkspace, ownWorkspaceOf, removeWorkspace, workspaceAt } from '../workspace/index.js';
import { askTemporal, runningOn, workflowOf } from './availability.js';
import { noSuchSession, SessionRunningError } from './errors.js';

interface Places {
  store: Store;
  temporal: Client;
  loaded: LoadedConfig;
}

/**
 * Returns the ids of what is gone: the session and its subagents. `force` terminates those that run. Where it throws
 * `SessionRunningError`, or `SessionNeededError` because a fork needs one of them, nothing has been touched.
 */
export async function removeSession(places: Places, id: string, options: DeleteOptions = {}): Promise<Deleted> {
  const { store, temporal } = places;
  const record = await store.getSession(id);
  const workspace = record && (await ownWorkspaceOf(store, record));
  const stored = await removedWith(store, id);
  if (!stored.includes(id) && !(await workflowOf(temporal, id))) throw noSuchSession(id);
  // The parent is stopped first, so that it starts no further subagent.
  for (const member of new Set([id, ...stored])) {
    if ((await runningOn(temporal, member)) === undefined) continue;
    if (!options.force) throw new SessionRunningError(member);
    await askTemporal(temporal, () => temporal.workflow.getHandle(member).terminate('Deleted.'));
  }
  const removed = [...new Set([...(await deleteSession(store, id)).removed, id])];
  for (const member of removed) await removeTraces(places, member);
  return { removed, workspaces: await settleWorkspaces(store, workspace ? [workspace] : [], options) };
}

/** Removes the workspaces of deleted sessions if asked to, but none in which another session works. */
async function settleWorkspaces(
  store: Store,
  workspaces: OwnWorkspace[],
  { removeWorkspace: remove, dryRun }: { removeWorkspace?: boolean; dryRun?: boolean },
): Promise<Deleted['workspaces']> {
  const staying = remove && !dryRun ? await store.listSessions() : [];
  const settled: Deleted['workspaces'] = [];
  for (const { session, path, isHere } of workspaces) {
    const usedBy = staying.find(({ workspace }) => workspace !== undefined && contains(path, workspace))?.id;
    const fate = !isHere ? 'elsewhere' : remove && usedBy === undefined ? 'removed' : 'kept';
    if (fate === 'removed' && !dryRun) await removeWorkspace(path);
    settled.push({ session, path, fate, usedBy });
  }
  return settled;
}

export async function pruneSessions(
  places: Places,
  options: { olderThanMs: number; dryRun?: boolean; removeWorkspace?: boolean },
): Promise<Awaited<ReturnType<typeof prune>> & Deleted> {
  const { store, temporal } = places;
  const workspaces: OwnWorkspace[] = [];
  for (const record of await store.listSessions()) {
    const workspace = Date.now() - record.updatedAt >= options.olderThanMs && (await ownWorkspaceOf(store, record));
    if (workspace) workspaces.push(workspace);
  }
  const isRunning = async (id: string): Promise<boolean> => (await runningOn(temporal, id)) !== undefined;
  const pruned = await prune(store, { ...options, isRunning });
  for (const id of options.dryRun ? [] : pruned.removed) await removeTraces(places, id);
  const gone = new Set(pruned.removed);
  const left = workspaces.filter(({ session }) => gone.has(session));
  return { ...pruned, workspaces: await settleWorkspaces(store, left, options) };
}

/** What a session leaves outside the store. Earlier runs of its workflow go when Temporal's retention ends. */
async function removeTraces({ store, temporal, loaded }: Places, id: string): Promise<void> {
  const { namespace } = temporal.options;
  const workspace = workspaceAt({ ...loaded, store, namespace, env: {} }, { session: id });
  await workspace.removeCheckpoints();
  await workspace.removeCommands();
  await workspace.removeTranscript();
  const request = { namespace, workflowExecution: { workflowId: id } };
  await temporal.workflowService.deleteWorkflowExecution(request).catch(() => {});
}
