import type { ReportOf, RequestOf } from '../../contract/activities.js';
import { endingOf, stopBackgroundCommand } from '../../tools/bash/background.js';
import { type ActivityContext, untilDrained } from '../shared/context.js';
import { stoppingIfTerminated } from './terminated.js';

/** It only reads the command's journal, so any attempt on the command's host can take over from any other. */
export async function awaitCommand(
  request: RequestOf<'awaitCommand'>,
  activity: ActivityContext,
): Promise<ReportOf<'awaitCommand'>> {
  const ending = await stoppingIfTerminated(
    activity,
    () => untilDrained(activity, (signal) => endingOf(activity, activity, request, signal)),
    () => stopBackgroundCommand(activity, activity, request.id),
  );
  return { ending };
}
