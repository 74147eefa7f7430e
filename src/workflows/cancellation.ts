/** The quick road by which a cancellation reaches a running activity. `activities/shared/heartbeats.ts` is its other end. */
import { CancellationScope, scheduleActivity } from '@temporalio/workflow';
import { patched } from './patches.js';

/** One word serves all the activities of a scope. Workflows share this module, but never a scope. */
const told = new WeakSet<CancellationScope>();

/** Waits for an activity that was scheduled in the current scope. */
export async function cancellingAtOnce<T>(activity: Promise<T>): Promise<T> {
  const scope = CancellationScope.current();
  let isRunning = true;
  if (scope.cancellable && !scope.consideredCancelled) scope.cancelRequested.catch(() => isRunning && sendWord(scope));
  try {
    return await activity;
  } finally {
    isRunning = false;
  }
}

function sendWord(scope: CancellationScope): void {
  if (told.has(scope) || !patched('cancel-at-once')) return;
  told.add(scope);
  const options = { summary: 'Stop what is running', scheduleToCloseTimeout: 10_000, retry: { maximumAttempts: 1 } };
  // Nothing waits for it, since heartbeats carry the cancellation too.
  CancellationScope.nonCancellable(() => scheduleActivity('deliverCancellation', [{}], options)).catch(() => {});
}
