import type { SessionInput } from '../../contract/input.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { promptFrom } from '../input/standard-input.js';
import { sessionLine } from '../local.js';
import { prepare } from '../runner/index.js';
import { say } from '../terminal/print.js';
import { quoted } from '../terminal/style.js';

export function run(prompt: string | undefined, flags: SessionFlags): Promise<number> {
  return start(prompt, flags, { mode: 'agent' });
}

export function generate(prompt: string | undefined, flags: SessionFlags): Promise<number> {
  return start(prompt, flags, { mode: 'direct', workspace: undefined });
}

async function start(argument: string | undefined, flags: SessionFlags, more: SessionInput): Promise<number> {
  const prompt = await promptFrom(argument);
  const { sessionId, runner, input } = await prepare(flags, 'refuse');
  const { follow } = await import('../live/index.js');
  const { service, taskQueue } = runner;
  const { cursor } = await service
    .start({ ...input, ...more, prompt }, { sessionId, taskQueue, attachments: flags.attach })
    .catch((error) => {
      if (error.code !== 'conflict') throw error;
      throw new UsageError(
        `Session ${sessionId} is running. Add to it with \`perdure send ${quoted(sessionId)} TEXT\`.`,
      );
    });
  if (flags.detach) {
    const { printDetached, untilUnderWay } = await import('./shared/detach.js');
    await untilUnderWay(runner, { sessionId, cursor });
    return printDetached(sessionId, flags);
  }
  const following = follow(service, { sessionId, cursor }, flags, runner);
  // By now Ctrl-C is handled.
  say(await sessionLine(sessionId));
  return following;
}
