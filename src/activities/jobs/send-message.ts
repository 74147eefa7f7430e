import { ApplicationFailure, activityInfo } from '@temporalio/activity';
import { WithStartWorkflowOperation, WorkflowUpdateFailedError } from '@temporalio/client';
import type { RequestOf } from '../../contract/activities.js';
import { SESSION_WORKFLOW, sendUpdate } from '../../contract/handlers.js';
import { channelQueue, chatOfSession, noChannel, toRelay } from '../../policy/chat-names.js';
import { messageOf } from '../../policy/text.js';
import { hasWorker } from '../../system/pollers.js';
import { type ActivityContext, invalidInput } from '../attempt/index.js';

/** Create-or-send, for a schedule. The message's id makes a retry harmless. */
export async function sendMessage(
  { session, input, message }: RequestOf<'sendMessage'>,
  activity: ActivityContext,
): Promise<object> {
  const place = chatOfSession(session);
  if (place) {
    const { taskQueue } = activityInfo();
    // While this is retried the schedule skips its later runs, which would otherwise pile up in the relay.
    const isRunning = await hasWorker(activity.temporal, channelQueue(taskQueue, place.channel));
    if (!isRunning) throw ApplicationFailure.retryable(noChannel(taskQueue, place.channel), 'ChannelNotRunning');
    // It goes the way of the chat's own messages, so that its answer is delivered.
    const route = { ...place, session, heartbeatSeconds: activity.config.worker.heartbeatSeconds };
    const prompt = { kind: 'scheduled' as const, id: message.id, text: message.text, input };
    await activity.temporal.workflow.signalWithStart(...toRelay(taskQueue, route, prompt));
    return {};
  }
  const startWorkflowOperation = new WithStartWorkflowOperation(SESSION_WORKFLOW, {
    workflowId: session,
    taskQueue: activityInfo().taskQueue,
    args: [input],
    workflowIdConflictPolicy: 'USE_EXISTING',
  });
  try {
    await activity.temporal.workflow.executeUpdateWithStart(sendUpdate, { args: [message], startWorkflowOperation });
    return {};
  } catch (error) {
    throw error instanceof WorkflowUpdateFailedError ? invalidInput(messageOf(error.cause)) : error;
  }
}
