/**
 * A workflow that is terminated, reset or timed out runs no clean-up. Its activities hear only that Temporal no longer
 * knows them, as they do when their own attempt has timed out. So one that has begun lasting work asks which it was.
 */
import { Context } from '@temporalio/activity';
import type { ActivityContext } from '../attempt/index.js';

const ENDED_FROM_OUTSIDE = ['TERMINATED', 'TIMED_OUT', 'CANCELLED'];

/** Does `work`, and calls `stop` if it was aborted because the workflow was ended from outside. */
export async function stoppingIfTerminated<T>(
  { temporal }: ActivityContext,
  work: () => Promise<T>,
  stop: () => unknown,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const { cancellationDetails, info } = Context.current();
    if (!cancellationDetails?.notFound || !info.workflowExecution) throw error;
    const { workflowId, runId } = info.workflowExecution;
    const { status } = await temporal.workflow.getHandle(workflowId, runId).describe();
    if (ENDED_FROM_OUTSIDE.includes(status.name)) await stop();
    throw error;
  }
}
