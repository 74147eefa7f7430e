/** How the workflow calls its activities: on which queue, with what timeouts, and under what key. */
import {
  ActivityFailure,
  type ActivityOptions,
  CancellationScope,
  isCancellation,
  scheduleActivity,
  TemporalFailure,
  TimeoutFailure,
  workflowInfo,
} from '@temporalio/workflow';
import type { ReportOf, RequestOf, SessionWork } from '../contract/activities.js';
import { asSummary } from '../policy/labels.js';
import { clip } from '../policy/text.js';
import { cancellingAtOnce } from './cancellation.js';

export type ActivityName = keyof SessionWork;

/** These touch the workspace or run hooks. The rest need only the store, so any worker will do. */
const ON_HOST: readonly ActivityName[] = [
  'openSession',
  'addMessages',
  'runTool',
  'abandonCalls',
  'awaitCommand',
  'summarise',
  'dropOldest',
  'reviewAnswer',
  'startOver',
  'listChanges',
  'moveSession',
  'runJob',
  'serveFiles',
];

export interface Placement {
  heartbeatSeconds: number;
  hostQueue?: string;
  mayLoseHost?: true;
}

/** Performs an activity, and waits for its host for as long as that is away. `label` is what the Temporal UI shows. */
export async function perform<Name extends ActivityName>(
  name: Name,
  request: RequestOf<Name>,
  label: string,
  placement: Placement,
): Promise<ReportOf<Name>> {
  for (;;) {
    const report = await performUnlessAway(name, request, label, placement);
    if (report) return report;
    await reachHost(placement);
  }
}

/** Undefined if the activity needs the host, and no worker there has taken it up in time. */
export async function performUnlessAway<Name extends ActivityName>(
  name: Name,
  request: RequestOf<Name>,
  label: string,
  { heartbeatSeconds, hostQueue }: Placement,
): Promise<ReportOf<Name> | undefined> {
  const options = optionsFor(label, heartbeatSeconds);
  const elsewhere = hostQueue !== undefined && hostQueue !== workflowInfo().taskQueue && ON_HOST.includes(name);
  if (!elsewhere) return cancellingAtOnce(scheduleActivity(name, [request], options));
  try {
    return await cancellingAtOnce(
      scheduleActivity(name, [request], {
        ...options,
        taskQueue: hostQueue,
        scheduleToStartTimeout: options.heartbeatTimeout,
      }),
    );
  } catch (error) {
    const cause = error instanceof ActivityFailure && error.cause;
    if (cause instanceof TimeoutFailure && cause.timeoutType === 'SCHEDULE_TO_START') return undefined;
    throw error;
  }
}

/** Returns once a worker polls the host's queue. */
export async function reachHost({ heartbeatSeconds, hostQueue }: Placement): Promise<void> {
  await scheduleActivity('reachHost', [{}], {
    ...optionsFor(`Wait for ${hostQueue}`, heartbeatSeconds),
    taskQueue: hostQueue,
  });
}

function optionsFor(label: string, heartbeatSeconds: number): ActivityOptions {
  return {
    summary: asSummary(label),
    // A dead worker is noticed by its silence. Streams, commands and hooks each have a deadline of their own.
    heartbeatTimeout: heartbeatSeconds * 1000,
    startToCloseTimeout: '30 days',
    retry: { initialInterval: 100, maximumInterval: 15_000 },
    cancellationType: 'WAIT_CANCELLATION_COMPLETED',
  };
}

/** Unique to one request, given a name that is unique in the run: across rollovers, and across later workflows. */
export function keyFor(name: string | number, runId = workflowInfo().runId): string {
  return `${runId.slice(-12)}-${name}`;
}

/** Undefined if `scope` was cancelled before the work had a result. */
export async function unlessCancelled<T>(
  work: () => Promise<T>,
  scope = new CancellationScope(),
): Promise<T | undefined> {
  try {
    return await scope.run(work);
  } catch (error) {
    // An attempt that was asked to stop is not retried, so it may also end in its own failure or a timeout.
    if (isCancellation(error) || (scope.consideredCancelled && error instanceof ActivityFailure)) return undefined;
    throw error;
  }
}

/** What a failed activity or child said. Any other error is a bug of ours: it is rethrown, for a fixed worker to retry. */
export function failureText(error: unknown): string {
  if (!(error instanceof TemporalFailure)) throw error;
  return clip((error.cause ?? error).message, 2000);
}
