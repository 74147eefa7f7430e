import { rm } from 'node:fs/promises';
import { noSuchSession } from '../../client/errors.js';
import { transcriptFilePath } from '../../hooks/transcript-file.js';
import { deleteSession, prune } from '../../store/removal.js';
import { removeSessionCommands } from '../../tools/bash/cleanup.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { removeRun } from '../runner/run-record.js';
import { openService, runningWorkflowOf, type Service, workflowOf } from '../service.js';
import { print, say } from '../terminal/print.js';
import { plural, quoted } from '../terminal/style.js';

export async function remove(id: string, flags: ConfigFlags & { force?: boolean }): Promise<void> {
  const service = await openService(flags);
  const records = await service.store.listSessions();
  if (!records.some((record) => record.id === id) && !(await workflowOf(service, id))) throw noSuchSession(id);
  for (const member of [id, ...records.filter(({ parent }) => parent === id).map((record) => record.id)]) {
    if (!(await runningWorkflowOf(service, member))) continue;
    if (!flags.force)
      throw new UsageError(
        `Session ${member} is running. Use \`perdure interrupt ${quoted(member)}\` first, or add --force.`,
      );
    await service.client.temporal.workflow.getHandle(member).terminate('Deleted.');
  }
  const { removed } = await deleteSession(service.store, id);
  for (const member of new Set([...removed, id])) await removeTraces(service, member);
  say(`Deleted ${id}${removed.length > 1 ? ` and ${plural(removed.length - 1, 'subagent')}` : ''}.`);
}

export async function pruneOld(flags: ConfigFlags & { olderThan: number; dryRun?: boolean }): Promise<void> {
  const service = await openService(flags);
  const { olderThan: olderThanMs, dryRun } = flags;
  const isRunning = async (id: string): Promise<boolean> => (await runningWorkflowOf(service, id)) !== undefined;
  const { removed, spared, droppedFeeds } = await prune(service.store, { olderThanMs, dryRun, isRunning });
  for (const id of removed) {
    if (!dryRun) await removeTraces(service, id);
    print(id);
  }
  for (const kept of spared)
    say(`Kept ${kept.id}: ${kept.reason === 'running' ? 'it is running' : `${kept.neededBy} needs it`}.`);
  say(
    `${dryRun ? 'Would remove' : 'Removed'} ${plural(removed.length, 'session')} and ${plural(droppedFeeds.length, 'spent feed')}.`,
  );
}

/** What a session leaves outside the store. Earlier runs of its workflow go when Temporal's retention ends. */
async function removeTraces({ loaded, client: { temporal } }: Service, id: string): Promise<void> {
  await removeSessionCommands(loaded, id);
  await removeRun(loaded.home, id);
  await rm(transcriptFilePath(loaded.home, id), { force: true });
  const request = { namespace: temporal.options.namespace, workflowExecution: { workflowId: id } };
  await temporal.workflowService.deleteWorkflowExecution(request).catch(() => {});
}
