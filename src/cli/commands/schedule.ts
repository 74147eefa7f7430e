import type { Client, ScheduleSpec } from '@temporalio/client';
import { changeSchedule, createSchedule, listSchedules } from '../../client/schedules.js';
import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import { hasWorker } from '../../host/pollers.js';
import { channelQueue, chatOfSession, noChannel } from '../../policy/chat-names.js';
import { oneLine } from '../../policy/text.js';
import { connectClient, locateTemporal } from '../../worker/locate.js';
import { UsageError } from '../exit.js';
import { duration, type SessionFlags } from '../flags.js';
import { inputFrom } from '../input/index.js';
import { promptFrom } from '../input/standard-input.js';
import { noWorker } from '../runner/pollers.js';
import { printJson, printTable, say, warn } from '../terminal/print.js';

interface ScheduleFlags extends SessionFlags {
  cron?: string;
  every?: string;
  timeZone?: string;
}

export async function create(id: string, argument: string | undefined, flags: ScheduleFlags): Promise<void> {
  const timetable = timetableOf(flags);
  const { taskQueue = DEFAULT_TASK_QUEUE, session } = flags;
  // A chat keeps its workspace, wherever the schedule is created.
  const channel = session === undefined ? undefined : chatOfSession(session)?.channel;
  const input = { ...(await inputFrom(flags, 'shared', channel === undefined)), prompt: await promptFrom(argument) };
  const temporal = await connect();
  const warnings = await createSchedule(temporal, { id, taskQueue, input, session, ...timetable });
  say(`Created the schedule ${id}: ${timetable.when}.`);
  for (const warning of warnings) warn(warning);
  if (!(await hasWorker(temporal, taskQueue))) warn(noWorker(taskQueue, id));
  if (channel && !(await hasWorker(temporal, channelQueue(taskQueue, channel)))) warn(noChannel(taskQueue, channel));
}

export async function list({ json }: { json?: boolean }): Promise<void> {
  const schedules = await listSchedules(await connect());
  if (json) return printJson(schedules);
  if (schedules.length === 0) return say('There are no schedules. See: perdure schedule create --help');
  printTable(
    ['ID', 'WHEN', 'NEXT', 'PROMPT'],
    schedules.map(({ id, when, paused, next, prompt }) => [
      id,
      when,
      paused ? 'paused' : (next?.toISOString() ?? ''),
      oneLine(prompt, 60),
    ]),
  );
}

export const pause = change('pause', 'Paused');
export const unpause = change('unpause', 'Resumed');
export const remove = change('delete', 'Deleted');

function change(action: Parameters<typeof changeSchedule>[2], done: string): (id: string) => Promise<void> {
  return async (id) => {
    await changeSchedule(await connect(), id, action);
    say(`${done} the schedule ${id}.`);
  };
}

function timetableOf({ cron, every, timeZone }: ScheduleFlags): { spec: ScheduleSpec; when: string } {
  if (cron !== undefined)
    return { spec: { cronExpressions: [cron], timezone: timeZone }, when: `${cron} (${timeZone ?? 'UTC'})` };
  if (every === undefined) throw new UsageError('Say when, with --cron "0 7 * * *" or --every 30m.');
  if (timeZone !== undefined) warn('--time-zone has no effect with --every. Use --cron for a time of day.');
  return { spec: { intervals: [{ every: duration(every) }] }, when: `every ${every}` };
}

async function connect(): Promise<Client> {
  return connectClient(await locateTemporal(process.env, say));
}
