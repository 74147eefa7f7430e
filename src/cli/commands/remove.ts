import type { Deleted } from '../../contract/operations.js';
import { SessionRunningError } from '../../service/errors.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { openService } from '../local.js';
import { removeRun } from '../runner/run-record.js';
import { print, say } from '../terminal/print.js';
import { plural, quoted } from '../terminal/style.js';

type Flags = ConfigFlags & { removeWorkspace?: boolean; dryRun?: boolean };

export async function remove(id: string, flags: Flags & { force?: boolean }): Promise<void> {
  const service = await openService(flags);
  const { removed, workspaces } = await service.delete(id, flags).catch((error: unknown) => {
    if (!(error instanceof SessionRunningError)) throw error;
    const { session } = error;
    throw new UsageError(
      `Session ${session} is running. Use \`perdure interrupt ${quoted(session)}\` first, or add --force.`,
    );
  });
  for (const member of removed) await removeRun(service.loaded.home, member);
  say(`Deleted ${id}${removed.length > 1 ? ` and ${plural(removed.length - 1, 'subagent')}` : ''}.`);
  for (const workspace of workspaces) say(fateOf(workspace));
  if (workspaces.length === 0 && flags.removeWorkspace)
    say('Its workspace stays, since Perdure did not make it for this session.');
}

export async function pruneOld(flags: Flags & { olderThan: number }): Promise<void> {
  const service = await openService(flags);
  const { olderThan: olderThanMs, dryRun, removeWorkspace } = flags;
  const { removed, spared, droppedFeeds, workspaces } = await service.prune({ olderThanMs, dryRun, removeWorkspace });
  for (const id of removed) {
    if (!dryRun) await removeRun(service.loaded.home, id);
    print(id);
  }
  for (const kept of spared)
    say(`Kept ${kept.id}: ${kept.reason === 'running' ? 'it is running' : `${kept.neededBy} needs it`}.`);
  say(
    `${dryRun ? 'Would remove' : 'Removed'} ${plural(removed.length, 'session')} and ${plural(droppedFeeds.length, 'spent feed')}.`,
  );
  for (const workspace of workspaces) say(fateOf(workspace, dryRun));
}

function fateOf({ session, path, fate, usedBy }: Deleted['workspaces'][number], dryRun = false): string {
  const said = {
    elsewhere: 'is not on this machine. It stays on its host, if it is still there.',
    kept: usedBy ? `stays, since ${usedBy} works in it.` : 'stays. --remove-workspace removes such folders too.',
    removed: dryRun ? 'would be removed, unless another session works in it.' : 'is removed.',
  };
  return `The workspace of ${session}, ${path}, ${said[fate]}`;
}
