import { findSession } from '../../client/lookup.js';
import { checkSessionId, newSessionId } from '../../client/outgoing.js';
import { forkSession, recordOf } from '../../client/transcripts.js';
import type { ConfigFlags } from '../flags.js';
import { openLocal } from '../local.js';
import { print, say } from '../terminal/print.js';
import { quoted } from '../terminal/style.js';
import { fileAccess } from './shared/file-access.js';

interface ForkFlags extends ConfigFlags {
  step?: number;
  session?: string;
  files?: boolean;
}

export async function fork(source: string, flags: ForkFlags): Promise<void> {
  const id = checkSessionId(flags.session ?? newSessionId());
  const local = await openLocal(flags);
  const { store } = local;
  const files = flags.files ? (await import('../../client/files.js')).copiedFiles(fileAccess(local), id) : undefined;
  await forkSession(store, (await findSession(store, source)).id, id, flags.step, files);
  print(id);
  const { workspace } = await recordOf(store, id);
  if (!files) say('Forked. Files are not rolled back; --files gives a fork its own.');
  else say(workspace ? `Forked. Its files are in ${workspace}` : 'Forked. Its files are copied when it first runs.');
  say(`To go on: perdure run --session ${quoted(id)} "…"`);
}
