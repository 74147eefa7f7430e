/** Reading a workflow's histories. */
import type { WorkflowClient } from '@temporalio/client';

/** Of every run, oldest first. */
export async function historiesOf(workflows: WorkflowClient, id: string) {
  const histories = [];
  let runId;
  do {
    histories.unshift(await workflows.getHandle(id, runId).fetchHistory());
    runId = histories[0].events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId;
  } while (runId);
  return histories;
}

/** What the Temporal UI shows beside each activity. */
export function labelsIn(histories): string[] {
  return histories
    .flatMap(({ events }) => events)
    .filter((event) => event.activityTaskScheduledEventAttributes)
    .map((event) => JSON.parse(Buffer.from(event.userMetadata.summary.data).toString()));
}
