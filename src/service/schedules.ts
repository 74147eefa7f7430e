/** Sessions on Temporal Schedules. */
import { type Client, ScheduleAlreadyRunning, ScheduleNotFoundError, type ScheduleSpec } from '@temporalio/client';
import type { Duration } from '@temporalio/common';
import { SCHEDULED_MESSAGE_WORKFLOW, SESSION_WORKFLOW } from '../contract/handlers.js';
import { type Schedule, type ScheduleChange, type ScheduleInput, scheduleInput } from '../contract/operations.js';
import { asSummary } from '../policy/labels.js';
import { messageOf, oneLine } from '../policy/text.js';
import { clockChangeWarnings } from './clock-changes.js';
import { InputError } from './errors.js';
import { checked, checkedInput, checkSessionId } from './outgoing.js';

/** gRPC's INVALID_ARGUMENT. */
const INVALID_ARGUMENT = 3;

/** `warnings` name the firings that will not happen as written. */
export async function createSchedule(
  temporal: Client,
  id: string,
  plan: ScheduleInput,
  taskQueue: string,
): Promise<Schedule & { warnings: string[] }> {
  const { input, cron, every, timeZone, session } = checked(scheduleInput, plan);
  checkedInput(input, 'inline');
  const spec: ScheduleSpec =
    cron === undefined
      ? { intervals: [{ every: every as Duration }] }
      : { cronExpressions: [cron], timezone: timeZone };
  // Temporal keeps only what it compiles a cron line into.
  const memo = {
    when: cron === undefined ? `every ${every}` : `${cron} (${timeZone ?? 'UTC'})`,
    prompt: oneLine(input.prompt, 200),
  };
  const workflow =
    session === undefined
      ? { workflowType: SESSION_WORKFLOW, args: [{ mode: 'heartbeat', ...input }] }
      : { workflowType: SCHEDULED_MESSAGE_WORKFLOW, args: [checkSessionId(session), input] };
  try {
    await temporal.schedule.create({
      scheduleId: checkSessionId(id),
      spec,
      action: { type: 'startWorkflow', workflowId: id, taskQueue, staticSummary: asSummary(input.prompt), ...workflow },
      // Temporal's default window is a year: after an outage every missed run would be made up.
      policies: { overlap: 'SKIP', catchupWindow: '5 minutes' },
      memo,
    });
  } catch (error) {
    if (error instanceof ScheduleAlreadyRunning)
      throw new InputError(`There is already a schedule ${id}. Delete it first.`, { code: 'conflict' });
    const cause = Object(error).cause ?? error;
    if (cause.code === INVALID_ARGUMENT || error instanceof TypeError)
      throw new InputError(`Temporal refused the schedule: ${messageOf(error)}`, {
        field: cron === undefined ? 'every' : 'cron',
      });
    throw error;
  }
  const { next, warnings } = await timetableOf(temporal, id);
  if (cron === undefined && timeZone !== undefined)
    warnings.push('A time zone has no effect on an interval. Use a cron line for a time of day.');
  return { id, ...memo, paused: false, next, warnings };
}

/** It asks the server what it made of the timetable, so no second reading of a cron line can differ from that. */
async function timetableOf(temporal: Client, id: string): Promise<{ next?: string; warnings: string[] }> {
  try {
    const { spec, info } = await temporal.schedule.getHandle(id).describe();
    const next = info.nextActionTimes[0]?.toISOString();
    if (next === undefined) return { warnings: ['No date fits this timetable, so it will never run.'] };
    return {
      next,
      warnings: spec.timezone ? clockChangeWarnings(spec.calendars ?? [], spec.timezone, Date.now()) : [],
    };
  } catch (error) {
    return { warnings: [`The timetable could not be checked: ${messageOf(error)}`] };
  }
}

export async function listSchedules(temporal: Client): Promise<Schedule[]> {
  const schedules: Schedule[] = [];
  for await (const { scheduleId: id, action, memo, state, info } of temporal.schedule.list()) {
    if (![SESSION_WORKFLOW, SCHEDULED_MESSAGE_WORKFLOW].includes(action?.workflowType ?? '')) continue;
    const next = state.paused ? undefined : info.nextActionTimes[0]?.toISOString();
    schedules.push({
      id,
      when: String(memo?.when ?? ''),
      prompt: String(memo?.prompt ?? ''),
      paused: state.paused,
      next,
    });
  }
  return schedules;
}

export async function changeSchedule(temporal: Client, id: string, change: ScheduleChange): Promise<void> {
  await temporal.schedule
    .getHandle(id)
    [change === 'resume' ? 'unpause' : change]()
    .catch((error) => {
      throw error instanceof ScheduleNotFoundError
        ? new InputError(`There is no schedule ${JSON.stringify(id)}.`, { code: 'not_found' })
        : error;
    });
}
