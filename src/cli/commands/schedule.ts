import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import type { ScheduleChange } from '../../contract/operations.js';
import { channelQueue, chatOfSession, noChannel } from '../../policy/chat-names.js';
import { oneLine } from '../../policy/text.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { inputFrom } from '../input/index.js';
import { promptFrom } from '../input/standard-input.js';
import { openService } from '../local.js';
import { noWorker } from '../runner/pollers.js';
import { printJson, printTable, say, warn } from '../terminal/print.js';

interface ScheduleFlags extends SessionFlags {
  cron?: string;
  every?: string;
  timeZone?: string;
}

export async function create(id: string, argument: string | undefined, flags: ScheduleFlags): Promise<void> {
  const { taskQueue = DEFAULT_TASK_QUEUE, session, cron, every, timeZone } = flags;
  if (cron === undefined && every === undefined)
    throw new UsageError('Say when, with --cron "0 7 * * *" or --every 30m.');
  // A chat keeps its workspace, wherever the schedule is created.
  const channel = session === undefined ? undefined : chatOfSession(session)?.channel;
  const input = { ...(await inputFrom(flags, 'shared', channel === undefined)), prompt: await promptFrom(argument) };
  const service = await openService(flags);
  const { when, next, warnings } = await service.createSchedule(id, { input, session, cron, every, timeZone });
  say(`Created the schedule ${id}: ${when}.${next ? ` It first runs at ${next}.` : ''}`);
  for (const warning of warnings) warn(warning);
  if (!(await service.hasWorker(taskQueue))) warn(noWorker(taskQueue, id));
  if (channel && !(await service.hasWorker(channelQueue(taskQueue, channel)))) warn(noChannel(taskQueue, channel));
}

export async function list({ json }: { json?: boolean }): Promise<void> {
  const schedules = await (await openService({})).listSchedules();
  if (json) return printJson(schedules);
  if (schedules.length === 0) return say('There are no schedules. See: perdure schedule create --help');
  printTable(
    ['ID', 'WHEN', 'NEXT', 'PROMPT'],
    schedules.map(({ id, when, paused, next, prompt }) => [
      id,
      when,
      paused ? 'paused' : (next ?? ''),
      oneLine(prompt, 60),
    ]),
  );
}

export const pause = change('pause', 'Paused');
export const unpause = change('resume', 'Resumed');
export const remove = change('delete', 'Deleted');

function change(action: ScheduleChange, done: string): (id: string) => Promise<void> {
  return async (id) => {
    await (await openService({})).changeSchedule(id, action);
    say(`${done} the schedule ${id}.`);
  };
}
