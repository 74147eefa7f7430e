/**
 * What surrounds every activity. `asActivity` gives each attempt its context, keeps it alive with heartbeats,
 * and turns what it throws into a failure that is safe to record.
 */
import { ApplicationFailure, CancelledFailure, Context } from '@temporalio/activity';
import type { Job, Position, Progress } from '../../contract/activities.js';
import { clip, messageOf } from '../../policy/text.js';
import { StoreError } from '../../store/errors.js';
import type { Store } from '../../store/store.js';
import { withAnySignal } from '../../system/signals.js';
import { Feed } from './feed.js';
import type { Services } from './services.js';

/** How often an activity may fail in a way that nobody foresaw before the turn does. */
const UNEXPECTED_FAILURES = 4;

/** One attempt at one activity. */
export interface ActivityContext extends Services {
  session: string;
  signal: AbortSignal;
  feed: Feed;
  /** Push here what the workflow should start in the background. */
  jobs: Job[];
}

/** The fields by which a request says where it stands. */
interface Whereabouts {
  at?: Position;
  session?: string;
  turn?: number;
  progress?: Progress;
}

export function asActivity<Request extends object & Whereabouts, Report extends object>(
  services: Services,
  work: (request: Request, activity: ActivityContext) => Promise<Report>,
): (request: Request) => Promise<Report & { jobs?: Job[] }> {
  return async (request) => {
    const context = Context.current();
    // Background work runs in a workflow of its own, and so names its session.
    const session = request.session ?? context.info.workflowExecution?.workflowId ?? '';
    const telemetry = services.telemetry.within({
      session,
      turn: request.turn ?? request.progress?.turns,
      step: request.at?.step,
      attempt: context.info.attempt,
    });
    const local = { ...services, telemetry };
    const activity: ActivityContext = {
      ...local,
      session,
      signal: context.cancellationSignal,
      feed: new Feed(local, session),
      jobs: [],
    };
    const stopHeartbeats = keepAlive(context, services.store);
    try {
      const report = await work(request, activity);
      await activity.feed.close();
      return activity.jobs.length > 0 ? { ...report, jobs: activity.jobs } : report;
    } catch (error) {
      await activity.feed.close().catch(() => undefined);
      throw await failureFor(error, activity);
    } finally {
      await telemetry.flush();
      stopHeartbeats();
    }
  };
}

/** Whether the workflow called the attempt off, as against a timeout or a worker that stops. */
export function wasInterrupted(): boolean {
  return Context.current().cancellationDetails?.cancelRequested ?? false;
}

/** The caller's mistake: no retry can mend it. */
export function invalidInput(message: string): ApplicationFailure {
  return ApplicationFailure.nonRetryable(message, 'InvalidInput');
}

/** Aborts with the attempt, or as soon as the worker drains. */
export function untilDrained<T>(activity: ActivityContext, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  return withAnySignal([activity.signal, activity.draining], work);
}

/** No cause or stack goes along: either could hold a secret, or be too large for history. */
async function failureFor(error: unknown, activity: ActivityContext): Promise<Error> {
  if (error instanceof ApplicationFailure) return error;
  if (activity.signal.aborted && wasInterrupted()) return new CancelledFailure('Interrupted.');
  if (activity.signal.aborted || activity.draining.aborted) {
    return ApplicationFailure.create({
      message: 'The worker let go of this attempt.',
      type: 'WorkerStopped',
      nextRetryDelay: 100,
    });
  }
  const message = clip(activity.redact(messageOf(error)), 2000);
  // An outage of the store is waited out, however long it lasts.
  const nonRetryable = error instanceof StoreError ? error.permanent : await recordUnexpected(message, activity);
  return ApplicationFailure.create({ message, type: error instanceof Error ? error.name : 'Error', nonRetryable });
}

/** Tells watchers, and returns whether to give up. The count is in the store, since crashes raise `attempt` too. */
async function recordUnexpected(message: string, activity: ActivityContext): Promise<boolean> {
  const { activityType, activityId, workflowExecution } = Context.current().info;
  const key = `${workflowExecution?.runId}-${activityId}.unexpected`;
  try {
    let count = 1;
    while (!(await activity.store.putOnce(activity.session, `${key}-${count}`, { message })).won) count++;
    activity.feed.emit({
      type: 'warning',
      message: `${activityType} failed (${count} of ${UNEXPECTED_FAILURES}): ${message}`,
    });
    await activity.feed.close();
    return count >= UNEXPECTED_FAILURES;
  } catch {
    // The store is away as well, which may be the cause.
    return false;
  }
}

/**
 * An attempt's heartbeats. Temporal tells of a cancellation only in a heartbeat's reply, and each heartbeat is a write
 * that Temporal Cloud bills. So they are few, and the workflow asks for one more, through the store, when it cancels.
 * That notice decides nothing: if it is lost the next heartbeat serves, and if it is stale nothing happens.
 */

/** Of the heartbeat timeout. One heartbeat may then go missing. */
const PACE = 0.4;

/** From a timer, since a thinking model or a quiet command gives no other sign of life. Returns the way to stop. */
export function keepAlive(context: Context, store: Store): () => void {
  const { heartbeatTimeoutMs, workflowExecution } = context.info;
  if (!heartbeatTimeoutMs) return () => {};
  const beat = (): void => context.heartbeat();
  const timer = setInterval(beat, heartbeatTimeoutMs * PACE);
  const stopListening = store.listen(workflowExecution?.runId ?? '', beat);
  return () => {
    clearInterval(timer);
    stopListening();
  };
}

/** Makes every running activity of the calling workflow send a heartbeat now. */
export async function deliverCancellation(store: Store): Promise<object> {
  await store.notify(Context.current().info.workflowExecution?.runId ?? '');
  return {};
}
