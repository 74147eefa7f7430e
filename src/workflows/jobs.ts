/** The short workflows beside a session. Each sees one activity through. */
import { WorkflowExecutionAlreadyStartedError } from '@temporalio/common';
import { ApplicationFailure, startChild, workflowInfo } from '@temporalio/workflow';
import type { Job, ReportOf } from '../contract/activities.js';
import type { FileRequest } from '../contract/files.js';
import type { SessionInput } from '../contract/input.js';
import { DEFAULT_HEARTBEAT_SECONDS } from '../contract/settings.js';
import { asSummary } from '../policy/labels.js';
import { startOf } from '../policy/text.js';
import { perform } from './perform.js';
import { awaitHost, type Placement, performUnlessAway } from './placement/index.js';

interface JobOrder extends Job, Placement {
  session: string;
}

/** A notification or post-turn work. It is a child workflow that outlives its session, so a crash cannot lose it. */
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
  return perform('runJob', { session, key, withoutHost: true }, `${label}, without the host`, order.heartbeatSeconds);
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

/** Carries a client's request to the host that has a session's files. A person is waiting, so it does not wait for one. */
export async function fileRequest(
  session: string,
  request: FileRequest,
  hostQueue?: string,
): Promise<ReportOf<'serveFiles'>> {
  const placement = { heartbeatSeconds: DEFAULT_HEARTBEAT_SECONDS, hostQueue };
  const report = await performUnlessAway('serveFiles', { session, request }, `${request.type} ${session}`, placement);
  if (report) return report;
  throw ApplicationFailure.nonRetryable(`the files are on ${hostQueue}, which is not taking work`, 'InvalidInput');
}

/** One firing of a schedule whose runs share a conversation: it sends the prompt to that session. */
export async function scheduledMessage(session: string, { prompt = '', ...input }: SessionInput): Promise<void> {
  const message = { id: workflowInfo().firstExecutionRunId, text: prompt, delivery: 'queue' as const };
  await perform('sendMessage', { session, input, message }, prompt);
}
