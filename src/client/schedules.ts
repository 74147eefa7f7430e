/** Sessions on Temporal Schedules. */
import { type Client, ScheduleAlreadyRunning, ScheduleNotFoundError, type ScheduleSpec } from '@temporalio/client';
import { SCHEDULED_MESSAGE_WORKFLOW, SESSION_WORKFLOW } from '../contract/handlers.js';
import type { SessionInput } from '../contract/input.js';
import { asSummary } from '../policy/labels.js';
import { messageOf, oneLine } from '../policy/text.js';
import { clockChangeWarnings } from './clock-changes.js';
import { InputError } from './errors.js';
import { checkedInput, checkSessionId } from './outgoing.js';

interface SchedulePlan {
  id: string;
  taskQueue: string;
  input: SessionInput & { prompt: string };
  spec: ScheduleSpec;
  /** `spec` as the user wrote it. Temporal keeps only what it compiles a cron line into. */
  when: string;
  /** The one conversation that all runs share. Unset: each run is a heartbeat of its own. */
  session?: string;
}

interface ScheduleSummary {
  id: string;
  when: string;
  prompt: string;
  paused: boolean;
  next?: Date;
}

/** gRPC's INVALID_ARGUMENT. */
const INVALID_ARGUMENT = 3;

/** Returns warnings about runs that will not happen as written. */
export async function createSchedule(
  temporal: Client,
  { id, taskQueue, input, spec, when, session }: SchedulePlan,
): Promise<string[]> {
  checkedInput(input, 'inline');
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
      memo: { when, prompt: oneLine(input.prompt, 200) },
    });
  } catch (error) {
    if (error instanceof ScheduleAlreadyRunning)
      throw new InputError(`There is already a schedule ${id}. Delete it first.`);
    const cause = Object(error).cause ?? error;
    if (cause.code === INVALID_ARGUMENT || error instanceof TypeError)
      throw new InputError(`Temporal refused the schedule: ${messageOf(error)}`);
    throw error;
  }
  return warningsAbout(temporal, id);
}

/** It asks the server what it made of the timetable, so no second reading of a cron line can differ from that. */
async function warningsAbout(temporal: Client, id: string): Promise<string[]> {
  try {
    const { spec, info } = await temporal.schedule.getHandle(id).describe();
    if (info.nextActionTimes.length === 0) return ['No date fits this timetable, so it will never run.'];
    return spec.timezone ? clockChangeWarnings(spec.calendars ?? [], spec.timezone, Date.now()) : [];
  } catch (error) {
    return [`The timetable could not be checked: ${messageOf(error)}`];
  }
}

export async function listSchedules(temporal: Client): Promise<ScheduleSummary[]> {
  const schedules: ScheduleSummary[] = [];
  for await (const { scheduleId: id, action, memo, state, info } of temporal.schedule.list()) {
    if (![SESSION_WORKFLOW, SCHEDULED_MESSAGE_WORKFLOW].includes(action?.workflowType ?? '')) continue;
    const next = state.paused ? undefined : info.nextActionTimes[0];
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

export async function changeSchedule(
  temporal: Client,
  id: string,
  change: 'pause' | 'unpause' | 'delete',
): Promise<void> {
  await temporal.schedule
    .getHandle(id)
    [change]()
    .catch((error) => {
      throw error instanceof ScheduleNotFoundError
        ? new InputError(`There is no schedule ${JSON.stringify(id)}.`)
        : error;
    });
}
