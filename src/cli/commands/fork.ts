import { findSession } from '../../client/lookup.js';
import { checkSessionId, newSessionId } from '../../client/outgoing.js';
import { forkSession } from '../../client/transcripts.js';
import type { ConfigFlags } from '../flags.js';
import { openLocal } from '../local.js';
import { print, say } from '../terminal/print.js';
import { quoted } from '../terminal/style.js';

export async function fork(source: string, flags: ConfigFlags & { step?: number; session?: string }): Promise<void> {
  const id = checkSessionId(flags.session ?? newSessionId());
  const { store } = await openLocal(flags);
  await forkSession(store, (await findSession(store, source)).id, id, flags.step);
  print(id);
  say(`Forked. Files are not rolled back. To go on: perdure run --session ${quoted(id)} "…"`);
}
