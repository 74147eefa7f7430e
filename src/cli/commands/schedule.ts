/** `perdure schedule` and its subcommands. */

import { DEFAULT_TASK_QUEUE } from '../../contract/names.js';
import type { ScheduleChange } from '../../contract/operations.js';
import { oneLine } from '../../policy/text.js';
import { UsageError } from '../exit.js';
import { AGENT, type Definition, flag, JSON_OUTPUT, type SessionFlags, TASK_QUEUE } from '../flags.js';
import { noWorker, openService } from '../local.js';
import { printJson, printTable, say, warn } from '../terminal/print.js';

interface ScheduleFlags extends SessionFlags {
  cron?: string;
  every?: string;
  timeZone?: string;
}

const create: Definition = {
  usage: 'create <id> [prompt]',
  summary: 'Create a schedule',
  examples: ['schedule create triage --cron "0 7 * * 1-5" "Triage new reports"'],
  flags: [
    ...AGENT,
    flag('--cron <line>', 'when to run').conflicts('every'),
    flag('--every <time>', 'an interval, such as 30m'),
    flag('--time-zone <name>', 'for --cron, such as Europe/Oslo (default: UTC)'),
    flag('--session <id>', 'keep one conversation across runs'),
    TASK_QUEUE,
  ],
  async action(id: string, argument: string | undefined, flags: ScheduleFlags): Promise<void> {
    const { channelQueue, chatOfSession, noChannel } = await import('../../policy/chat-names.js');
    const { inputFrom } = await import('../input/index.js');
    const { promptFrom } = await import('../input/standard-input.js');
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
  },
};

const list: Definition = {
  usage: 'list',
  summary: 'List schedules',
  flags: [JSON_OUTPUT],
  async action({ json }: { json?: boolean }): Promise<void> {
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
  },
};

const pause: Definition = {
  usage: 'pause <id>',
  summary: 'Stop a schedule from firing',
  action: change('pause', 'Paused'),
};

const unpause: Definition = {
  usage: 'resume <id>',
  summary: 'Let it fire again',
  action: change('resume', 'Resumed'),
};

const remove: Definition = {
  usage: 'delete <id>',
  summary: 'Delete a schedule, but not its sessions',
  action: change('delete', 'Deleted'),
};

function change(action: ScheduleChange, done: string): (id: string) => Promise<void> {
  return async (id) => {
    await (await openService({})).changeSchedule(id, action);
    say(`${done} the schedule ${id}.`);
  };
}

export const schedule: Definition = {
  usage: 'schedule',
  summary: 'Run a prompt on a timetable',
  examples: ['schedule list'],
  subcommands: [create, list, pause, unpause, remove],
};
