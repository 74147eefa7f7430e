import type { SessionInput } from '../../contract/input.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { prepare } from '../prepare.js';
import { promptFrom } from '../standard-input.js';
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
  const { sessionId, crew, input } = await prepare(flags, 'refuse');
  const [{ follow }, { sessionLine }] = await Promise.all([import('../follow.js'), import('../service.js')]);
  const { service, taskQueue } = crew;
  const { cursor } = await service.client
    .start({ ...input, ...more, prompt }, { sessionId, taskQueue, attachments: flags.attach })
    .catch((error) => {
      if (error.name !== 'WorkflowExecutionAlreadyStartedError') throw error;
      throw new UsageError(
        `Session ${sessionId} is running. Add to it with \`perdure send ${quoted(sessionId)} TEXT\`.`,
      );
    });
  const following = follow(service, { sessionId, cursor }, flags, crew);
  // By now Ctrl-C is handled.
  say(sessionLine(service, sessionId));
  return following;
}
