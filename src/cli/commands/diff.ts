import type { StepRange } from '../../contract/files.js';
import { readablePatch } from '../../view/change.js';
import { UsageError } from '../exit.js';
import type { ConfigFlags } from '../flags.js';
import { openService } from '../local.js';
import { changesLine, drawPatch, statLines } from '../terminal/changes.js';
import { print, say, warn } from '../terminal/print.js';
import { storedSession } from './shared/target.js';

/** A file or a pipe gets the patch's exact bytes. */
export async function diff(id: string | undefined, flags: ConfigFlags & StepRange & { stat?: boolean }): Promise<void> {
  const { from, to } = flags;
  if (from !== undefined && to !== undefined && from > to) throw new UsageError(`--from ${from} is after --to ${to}.`);
  const service = await openService(flags);
  const session = await storedSession(service, id);
  const { patch, files, warnings, ...lines } = await service.diff(session.id, { from, to });

  if (files.length === 0) say('No changes to show.');
  else if (flags.stat) print([...statLines(files), changesLine({ ...lines, count: files.length })].join('\n'));
  else process.stdout.write(process.stdout.isTTY ? drawPatch(readablePatch(patch)) : patch);
  for (const warning of warnings) warn(warning);
}
