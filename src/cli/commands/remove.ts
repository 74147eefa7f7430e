import {
  type OwnWorkspace,
  ownWorkspaceOf,
  removeOwnWorkspace,
  removeSession,
  removeTraces,
  SessionRunningError,
} from '../../client/delete-session.js';
import { prune } from '../../store/removal.js';
import type { Store } from '../../store/store.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { removeRun } from '../runner/run-record.js';
import { openService, runningWorkflowOf } from '../service.js';
import { print, say } from '../terminal/print.js';
import { plural, quoted } from '../terminal/style.js';

type Flags = ConfigFlags & { removeWorkspace?: boolean; dryRun?: boolean };

export async function remove(id: string, flags: Flags & { force?: boolean }): Promise<void> {
  const { store, loaded, client } = await openService(flags);
  const record = await store.getSession(id);
  const workspace = record && (await ownWorkspaceOf(store, record));
  const removed = await removeSession({ store, loaded, temporal: client.temporal }, id, flags).catch(
    (error: unknown) => {
      if (!(error instanceof SessionRunningError)) throw error;
      const { session } = error;
      throw new UsageError(
        `Session ${session} is running. Use \`perdure interrupt ${quoted(session)}\` first, or add --force.`,
      );
    },
  );
  for (const member of removed) await removeRun(loaded.home, member);
  say(`Deleted ${id}${removed.length > 1 ? ` and ${plural(removed.length - 1, 'subagent')}` : ''}.`);
  if (workspace) await settleWorkspaces(store, [workspace], flags);
  else if (flags.removeWorkspace) say('Its workspace stays, since Perdure did not make it for this session.');
}

export async function pruneOld(flags: Flags & { olderThan: number }): Promise<void> {
  const service = await openService(flags);
  const { olderThan: olderThanMs, dryRun } = flags;
  const isRunning = async (id: string): Promise<boolean> => (await runningWorkflowOf(service, id)) !== undefined;
  const workspaces: OwnWorkspace[] = [];
  for (const record of await service.store.listSessions()) {
    const workspace = Date.now() - record.updatedAt >= olderThanMs && (await ownWorkspaceOf(service.store, record));
    if (workspace) workspaces.push(workspace);
  }
  const { removed, spared, droppedFeeds } = await prune(service.store, { olderThanMs, dryRun, isRunning });
  for (const id of removed) {
    if (!dryRun) {
      await removeTraces({ ...service, temporal: service.client.temporal }, id);
      await removeRun(service.loaded.home, id);
    }
    print(id);
  }
  for (const kept of spared)
    say(`Kept ${kept.id}: ${kept.reason === 'running' ? 'it is running' : `${kept.neededBy} needs it`}.`);
  say(
    `${dryRun ? 'Would remove' : 'Removed'} ${plural(removed.length, 'session')} and ${plural(droppedFeeds.length, 'spent feed')}.`,
  );
  const gone = new Set(removed);
  await settleWorkspaces(
    service.store,
    workspaces.filter(({ session }) => gone.has(session)),
    flags,
  );
}

/** Says what becomes of each, and removes it if asked to. */
async function settleWorkspaces(store: Store, workspaces: OwnWorkspace[], flags: Flags): Promise<void> {
  const staying = flags.removeWorkspace ? await store.listSessions() : [];
  for (const { session, path, isHere } of workspaces) {
    const subject = `The workspace of ${session}, ${path},`;
    if (!isHere) say(`${subject} is not on this machine. It stays on its host, if it is still there.`);
    else if (!flags.removeWorkspace) say(`${subject} stays. --remove-workspace removes such folders too.`);
    else if (flags.dryRun) say(`${subject} would be removed, unless another session works in it.`);
    else {
      const user = await removeOwnWorkspace(path, staying);
      say(user === undefined ? `${subject} is removed.` : `${subject} stays, since ${user} works in it.`);
    }
  }
}
