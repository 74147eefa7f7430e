import type { SkippedFile, Undone } from '../../contract/files.js';
import { EXIT } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { openService } from '../local.js';
import { pathLabel } from '../terminal/changes.js';
import { print, say, warn } from '../terminal/print.js';
import { plural, quoted } from '../terminal/style.js';
import { storedSession } from './shared/target.js';

const REASONS: Record<SkippedFile['reason'], string> = {
  changed: 'somebody else has changed it',
  unrecorded: 'it was ignored or too large',
  obstructed: 'something is in the way, or read-only',
};

export async function undo(
  session: string | undefined,
  flags: ConfigFlags & { to?: number; force?: boolean; dryRun?: boolean },
): Promise<number> {
  const { to, force, dryRun } = flags;
  const service = await openService(flags);
  const { id } = await storedSession(service, session);
  const { target, restored, removed, skipped, warnings = [] } = await service.undo(id, { to, force, dryRun });

  for (const path of restored) print(`restored  ${pathLabel(path)}`);
  for (const path of removed) print(`removed   ${pathLabel(path)}`);
  for (const { path, reason } of skipped) print(`skipped   ${pathLabel(path)} (${REASONS[reason]})`);
  for (const warning of warnings) warn(warning);

  const command = `perdure undo ${quoted(id)}`;
  const count = restored.length + removed.length;
  if (dryRun) say('This was a dry run, so nothing has changed.');
  else if (count > 0) say(`Undid ${nameOf(target)} in ${plural(count, 'file')}.\nTo take that back: ${command}`);
  else say(skipped.length > 0 ? 'Nothing was undone.' : 'There is nothing to undo.');
  if (skipped.some(({ reason }) => reason === 'changed'))
    say(`To overwrite the others' changes too: ${command}${to === undefined ? '' : ` --to ${to}`} --force`);
  return skipped.length > 0 ? EXIT.failed : EXIT.ok;
}

function nameOf(target: Undone['target']): string {
  if (target.kind === 'turn') return `turn ${target.turn}`;
  return target.kind === 'steps' ? `all after step ${target.after}` : 'the last undo';
}
