import { removeSession, removeTraces, SessionRunningError } from '../../client/delete-session.js';
import { prune } from '../../store/removal.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { removeRun } from '../runner/run-record.js';
import { openService, runningWorkflowOf } from '../service.js';
import { print, say } from '../terminal/print.js';
import { plural, quoted } from '../terminal/style.js';

export async function remove(id: string, flags: ConfigFlags & { force?: boolean }): Promise<void> {
  const { store, loaded, client } = await openService(flags);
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
}

export async function pruneOld(flags: ConfigFlags & { olderThan: number; dryRun?: boolean }): Promise<void> {
  const service = await openService(flags);
  const { olderThan: olderThanMs, dryRun } = flags;
  const isRunning = async (id: string): Promise<boolean> => (await runningWorkflowOf(service, id)) !== undefined;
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
}
