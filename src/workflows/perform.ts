/** How the workflow calls its activities: with what timeouts, under what key, and how it cancels them. */
import {
  ActivityFailure,
  type ActivityOptions,
  CancellationScope,
  isCancellation,
  scheduleActivity,
  TemporalFailure,
  workflowInfo,
} from '@temporalio/workflow';
import type { ReportOf, RequestOf, SessionWork } from '../contract/activities.js';
import { DEFAULT_HEARTBEAT_SECONDS } from '../contract/settings.js';
import { asSummary } from '../policy/labels.js';
import { clip } from '../policy/text.js';
import { patched } from './patches.js';

export type ActivityName = keyof SessionWork;

/** Runs an activity on any worker, unless `more` names a queue. `label` is what the Temporal UI shows. */
export function perform<Name extends ActivityName>(
  name: Name,
  request: RequestOf<Name>,
  label: string,
  heartbeatSeconds = DEFAULT_HEARTBEAT_SECONDS,
  more?: ActivityOptions,
): Promise<ReportOf<Name>> {
  return cancellingAtOnce(scheduleActivity(name, [request], { ...optionsFor(label, heartbeatSeconds), ...more }));
}

export function optionsFor(label: string, heartbeatSeconds: number): ActivityOptions {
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

/** The scopes for which `deliverCancellation` has run. Workflows share this module, but never a scope. */
const told = new WeakSet<CancellationScope>();

/** Waits for an activity of the current scope. `deliverCancellation` tells it at once of a cancellation. */
async function cancellingAtOnce<T>(activity: Promise<T>): Promise<T> {
  const scope = CancellationScope.current();
  let isRunning = true;
  if (scope.cancellable && !scope.consideredCancelled)
    scope.cancelRequested.catch(() => isRunning && deliverCancellation(scope));
  try {
    return await activity;
  } finally {
    isRunning = false;
  }
}

function deliverCancellation(scope: CancellationScope): void {
  if (told.has(scope) || !patched('cancel-at-once')) return;
  told.add(scope);
  const options = { summary: 'Stop what is running', scheduleToCloseTimeout: 10_000, retry: { maximumAttempts: 1 } };
  // Nothing waits for it, since heartbeats carry the cancellation too.
  CancellationScope.nonCancellable(() => scheduleActivity('deliverCancellation', [{}], options)).catch(() => {});
}
