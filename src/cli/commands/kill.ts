import type { ConfigFlags } from '../flags.js';
import { openService } from '../local.js';
import { readRun } from '../runner/run-record.js';
import { say } from '../terminal/print.js';

export async function kill(id: string, command: string | undefined, flags: ConfigFlags): Promise<void> {
  const service = await openService(flags);
  const { id: session } = await service.find(id);
  // With shared workspaces, journals lie under the worker's first root. For a session's own worker that is the run's.
  const run = await readRun(service.loaded.home, session);
  const { commands } = await service.kill(session, { command, root: run?.root });
  if (commands.length === 0) say(`Session ${session} has no background command running on this machine.`);
  for (const one of commands) say(`${one.stopped ? 'Stopped' : 'Already ended:'} ${one.id}  ${one.subject}`);
}
