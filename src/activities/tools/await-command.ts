import type { ReportOf, RequestOf } from '../../contract/activities.js';
import { endingOf } from '../../tools/bash/result.js';
import { type ActivityContext, untilDrained } from '../attempt/index.js';
import { workspaceOf } from '../workspace.js';
import { stoppingIfTerminated } from './terminated.js';

/** It only reads the command's journal, so any attempt on the command's host can take over from any other. */
export async function awaitCommand(
  request: RequestOf<'awaitCommand'>,
  activity: ActivityContext,
): Promise<ReportOf<'awaitCommand'>> {
  const workspace = workspaceOf(activity);
  const report = await stoppingIfTerminated(
    activity,
    () => untilDrained(activity, (signal) => workspace.awaitBackground(request, { signal })),
    () => workspace.stopBackground({ id: request.id }),
  );
  if (!report) return { ending: 'Its outcome is unknown, since it was not started here.' };
  return report.isOver ? { ending: endingOf(report, activity) } : {};
}
