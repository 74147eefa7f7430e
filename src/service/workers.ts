/** Getting a session going again when its host or its worker is gone. */
import { ApplicationFailure, type Client, WorkflowNotFoundError } from '@temporalio/client';
import { moveUpdate, statusQuery } from '../contract/handlers.js';
import type { Moved, MoveInput } from '../contract/move.js';

/** Gives up the session's host. Its subagents are workflows of their own, and may be the only ones to have missed it. */
export async function moveSession(temporal: Client, sessionId: string, order: MoveInput): Promise<Moved> {
  const { state, subagents } = await temporal.workflow.getHandle(sessionId).query(statusQuery);
  const waiting = state === 'awaiting_host' ? [sessionId] : [];
  for (const { session } of subagents)
    if ((await temporal.workflow.getHandle(session).query(statusQuery)).state === 'awaiting_host')
      waiting.push(session);

  const tell = (id: string): Promise<Moved> =>
    temporal.workflow.getHandle(id).executeUpdate(moveUpdate, { args: [order] });
  // The first moves them all, and the others need only stop waiting. If none waits, the session itself says so.
  const [first = sessionId, ...others] = waiting;
  const moved = await tell(first);
  await Promise.allSettled(others.map(tell));
  return moved;
}

/** Temporal's PENDING_ACTIVITY_STATE_STARTED and _CANCEL_REQUESTED. */
const HELD = [2, 3];

/** Frees at once what a dead worker held, which Temporal would notice only by timeouts. No other may poll the queue yet. */
export async function takeOver(temporal: Client, taskQueue: string, session: string): Promise<void> {
  // Children of an earlier run are found only by the list, and new ones, which it may not have yet, by their parents.
  const ids = new Set([session]);
  const query = `TaskQueue = '${taskQueue}' AND ExecutionStatus = 'Running'`;
  for await (const { workflowId } of temporal.workflow.list({ query })) ids.add(workflowId);
  for (const workflowId of ids) {
    const children = await release(temporal, taskQueue, workflowId).catch((error) => {
      if (error instanceof WorkflowNotFoundError) return [];
      throw error;
    });
    for (const child of children) ids.add(child);
  }
}

/** Returns the workflow's children. */
async function release(temporal: Client, queue: string, workflowId: string): Promise<string[]> {
  const { raw, status, taskQueue } = await temporal.workflow.getHandle(workflowId).describe();
  if (taskQueue !== queue) return [];
  if (status.name === 'RUNNING') {
    await temporal.workflowService.resetStickyTaskQueue({
      namespace: temporal.options.namespace,
      execution: { workflowId },
    });
  }
  const failure = ApplicationFailure.create({ message: 'The worker died.', type: 'WorkerDied', nextRetryDelay: 1 });
  for (const { activityId, state } of raw.pendingActivities ?? []) {
    // One that has just timed out needs no help.
    if (activityId && HELD.includes(state ?? 0))
      await temporal.activity.fail({ workflowId, activityId }, failure).catch(() => {});
  }
  return (raw.pendingChildren ?? []).flatMap((child) => child.workflowId ?? []);
}
