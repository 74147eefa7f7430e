import { WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import { checkSessionId, newSessionId } from '../../client/outgoing.js';
import type { SessionInput } from '../../contract/input.js';
import { type Crew, ownCrew, planFor, sharedCrew } from '../crew.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { follow } from '../follow.js';
import { sessionLine } from '../service.js';
import { inputFrom, promptFrom } from '../session-input.js';
import { say } from '../terminal/print.js';
import { quoted } from '../terminal/style.js';

export function run(prompt: string | undefined, flags: SessionFlags): Promise<number> {
  return start(prompt, flags, { mode: 'agent' });
}

export function generate(prompt: string | undefined, flags: SessionFlags): Promise<number> {
  return start(prompt, flags, { mode: 'direct', workspace: undefined });
}

/** What `run` and `chat` need before the first message. */
export async function prepare(
  flags: SessionFlags,
  unfinished: 'refuse' | 'take over',
): Promise<{ sessionId: string; crew: Crew; input: SessionInput }> {
  const sessionId = checkSessionId(flags.session ?? newSessionId());
  const { taskQueue } = flags;
  const worker = taskQueue === undefined ? 'own' : 'shared';
  // A mistake should be found before a server is started.
  await inputFrom(flags, worker, true);
  const crew = await (taskQueue === undefined
    ? ownCrew(sessionId, await planFor(sessionId, flags), unfinished)
    : sharedCrew(sessionId, taskQueue, flags));
  return { sessionId, crew, input: await inputFrom(flags, worker, !(await crew.service.store.getSession(sessionId))) };
}

async function start(argument: string | undefined, flags: SessionFlags, more: SessionInput): Promise<number> {
  const prompt = await promptFrom(argument);
  const { sessionId, crew, input } = await prepare(flags, 'refuse');
  const { service, taskQueue } = crew;
  const { cursor } = await service.client
    .start({ ...input, ...more, prompt }, { sessionId, taskQueue, attachments: flags.attach })
    .catch((error) => {
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
      throw new UsageError(
        `Session ${sessionId} is running. Add to it with \`perdure send ${quoted(sessionId)} TEXT\`.`,
      );
    });
  const following = follow(service, { sessionId, cursor }, flags, crew);
  // By now Ctrl-C is handled.
  say(sessionLine(service, sessionId));
  return following;
}
