import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import { checkSessionId } from '../../service/outgoing.js';
import { EXIT } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { inputFrom } from '../input/index.js';
import { promptFrom } from '../input/standard-input.js';
import { follow } from '../live/index.js';
import { openService } from '../local.js';
import { requireWorker } from '../runner/pollers.js';
import { say, warn } from '../terminal/print.js';
import { quoted } from '../terminal/style.js';

interface SendFlags extends SessionFlags {
  queue?: boolean;
  wait: boolean;
  messageId?: string;
}

export async function send(sessionId: string, argument: string | undefined, flags: SendFlags): Promise<number> {
  const text = await promptFrom(argument);
  const service = await openService(flags);
  const runningOn = await service.runningOn(checkSessionId(sessionId));
  const isNew = !runningOn && !(await service.record(sessionId));
  const input = await inputFrom(flags, 'shared', isNew);
  const { budget, ...atStart } = input;
  if (runningOn && Object.keys(atStart).length > 0)
    warn(`The session is running, so it keeps its ${Object.keys(atStart).join(', ')}.`);

  const taskQueue = runningOn ?? flags.taskQueue ?? DEFAULT_TASK_QUEUE;
  await requireWorker(service, taskQueue, sessionId).catch((error) => {
    if (!runningOn) error.message += `\nOr do without one: perdure run --session ${quoted(sessionId)} "…"`;
    throw error;
  });
  const message = {
    id: flags.messageId,
    text,
    attachments: flags.attach,
    budget,
    delivery: flags.queue ? ('queue' as const) : undefined,
  };
  const [meant] = isNew ? await service.startingWith(sessionId) : [];
  const receipt = await service.send(sessionId, message, { input, taskQueue });
  const following = flags.wait ? follow(service, receipt, { ...flags, midway: runningOn !== undefined }) : EXIT.ok;
  say(isNew ? `Started a new session, ${sessionId}: there was none with that id.` : `Sent to ${sessionId}.`);
  if (meant)
    say(`If you meant ${meant.id}, give its whole id. To stop this one: perdure interrupt ${quoted(sessionId)}`);
  return following;
}
