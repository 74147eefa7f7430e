/** Frees the work that a dead worker held, at once. Temporal would find out only by timeouts. */
import { ApplicationFailure, type Client, WorkflowNotFoundError } from '@temporalio/client';

/** Temporal's PENDING_ACTIVITY_STATE_STARTED and _CANCEL_REQUESTED. */
const HELD = [2, 3];

/** Only for a queue whose one worker is known to be dead, and before another polls it. */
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
