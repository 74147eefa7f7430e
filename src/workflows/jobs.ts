/** Notifications and post-turn work. Each is a child workflow that outlives its session, so a crash cannot lose it. */
import { WorkflowExecutionAlreadyStartedError } from '@temporalio/common';
import { startChild } from '@temporalio/workflow';
import type { Job, ReportOf } from '../contract/activities.js';
import { asSummary } from '../policy/labels.js';
import { startOf } from '../policy/text.js';
import { awaitHost } from './host.js';
import { type Placement, perform, performUnlessAway } from './perform.js';

interface JobOrder extends Job, Placement {
  session: string;
}

export async function backgroundJob(order: JobOrder): Promise<void> {
  const { jobs = [] } = await runJob(order);
  // Whoever waits for this job thereby waits for those that follow from it.
  for (const job of jobs) await (await startJob({ ...order, ...job })).finished?.();
}

/** A notification matters most when a host is lost, so in the end any worker runs the job. */
async function runJob(order: JobOrder): Promise<ReportOf<'runJob'>> {
  const { session, key, label, hostLostSeconds } = order;
  do {
    const report = await performUnlessAway('runJob', { session, key }, label, order);
    if (report) return report;
  } while (await awaitHost(order, () => false, hostLostSeconds));
  const anywhere = { ...order, hostQueue: undefined };
  return perform('runJob', { session, key, withoutHost: true }, `${label}, without the host`, anywhere);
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
