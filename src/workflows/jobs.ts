/** Notifications and post-turn work. Each is a child workflow that outlives its session, so a crash cannot lose it. */
import { WorkflowExecutionAlreadyStartedError } from '@temporalio/common';
import { startChild } from '@temporalio/workflow';
import type { Job } from '../contract/activities.js';
import { asSummary } from '../policy/labels.js';
import { startOf } from '../policy/text.js';
import { type Placement, perform } from './perform.js';

interface JobOrder extends Job, Placement {
  session: string;
}

export async function backgroundJob(order: JobOrder): Promise<void> {
  const { session, key, label } = order;
  const { jobs = [] } = await perform('runJob', { session, key }, label, order);
  // Whoever waits for this job thereby waits for those that follow from it.
  for (const job of jobs) await (await startJob({ ...order, ...job })).finished?.();
}

export async function startJob(order: JobOrder): Promise<{ workflowId: string; finished?(): Promise<void> }> {
  const workflowId = `${startOf(order.session, 100)}.job-${order.key}`;
  try {
    const child = await startChild(backgroundJob, {
      workflowId,
      args: [order],
      staticSummary: asSummary(order.label),
      parentClosePolicy: 'ABANDON',
      workflowIdReusePolicy: 'REJECT_DUPLICATE',
    });
    return { workflowId, finished: () => child.result() };
  } catch (error) {
    if (error instanceof WorkflowExecutionAlreadyStartedError) return { workflowId };
    throw error;
  }
}
