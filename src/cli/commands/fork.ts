import type { ConfigFlags } from '../flags.js';
import { openService } from '../local.js';
import { print, say } from '../terminal/print.js';
import { quoted } from '../terminal/style.js';

interface ForkFlags extends ConfigFlags {
  step?: number;
  session?: string;
  files?: boolean;
}

export async function fork(source: string, flags: ForkFlags): Promise<void> {
  const { step, files, session: sessionId } = flags;
  const service = await openService(flags);
  const id = await service.fork((await service.find(source)).id, { step, files, sessionId });
  print(id);
  const workspace = (await service.record(id))?.workspace;
  if (!files) say('Forked. Files are not rolled back; --files gives a fork its own.');
  else say(workspace ? `Forked. Its files are in ${workspace}` : 'Forked. Its files are copied when it first runs.');
  say(`To go on: perdure run --session ${quoted(id)} "…"`);
}
