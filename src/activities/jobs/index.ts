/**
 * The activities of work that is not a session's own turn. `runJob` runs what `queue.ts` has stored: notifying hooks and
 * post-turn work. `sendMessage` is one firing of a schedule.
 */

import { ApplicationFailure, activityInfo } from '@temporalio/activity';
import { WithStartWorkflowOperation, WorkflowUpdateFailedError } from '@temporalio/client';
import type { Position, RequestOf } from '../../contract/activities.js';
import { SESSION_WORKFLOW, sendUpdate } from '../../contract/handlers.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { historyText } from '../../conversation/history-text.js';
import { channelQueue, chatOfSession, noChannel, toRelay } from '../../policy/chat-names.js';
import { allowanceFor } from '../../policy/recovery/retry.js';
import { endOf, messageOf, oneLine } from '../../policy/text.js';
import { carriedText } from '../../store/blobs.js';
import { hasWorker } from '../../system/pollers.js';
import { inEmptyFolder } from '../../workspace/index.js';
import { type ActivityContext, invalidInput, untilDrained } from '../attempt.js';
import { SessionHooks } from '../hooks.js';
import { plainInput, requestText } from '../model/request-with-retries.js';
import { isHere, latestMove } from '../placement/move.js';
import { loadSpec } from '../transcript.js';
import { workspaceOf } from '../workspace.js';
import { queueJob, type StoredJob } from './queue.js';

export async function runJob({ key, withoutHost }: RequestOf<'runJob'>, activity: ActivityContext): Promise<object> {
  const job = await activity.store.getValue<StoredJob>(activity.session, key);
  // The session was deleted in the meantime.
  if (!job) return {};
  const spec = await loadSpec(activity, job.at.profile);
  const move = activity.hostQueue === undefined ? undefined : await latestMove(spec, activity);
  if (!move && !withoutHost && spec.workspace) await runTask(key, job, spec, activity);
  else if (move && isHere(move, activity))
    await runTask(key, afterHostLoss(job), { ...spec, workspace: move.workspace }, activity);
  else await runWithoutWorkspace(key, afterHostLoss(job), spec, activity);
  return {};
}

async function runTask(
  key: string,
  { at, task }: StoredJob,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<void> {
  const hooks = new SessionHooks(activity, spec, at);
  if (task.kind === 'hooks') {
    await hooks.run(task.event, task.fields, 'notifying');
  } else if (task.kind === 'watch') {
    const report = await untilDrained(activity, (signal) =>
      workspaceOf(activity, spec).awaitBackground({ id: task.id }, { signal }),
    );
    const summary = report?.headline ?? `This session has no background command with the ID "${task.id}".`;
    await hooks.run('TaskCompleted', { task_id: task.id, task_subject: task.subject, summary }, 'notifying');
  } else {
    await { suggest, remember, consolidate }[task.kind]({ at: { ...at, key }, spec, model: task.model }, activity);
  }
}

/** Memories live in the workspace, so none can be kept. */
async function runWithoutWorkspace(
  key: string,
  job: StoredJob,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<void> {
  if (job.task.kind === 'remember' || job.task.kind === 'consolidate')
    return activity.feed.emit({ type: 'warning', message: 'Memories were not updated, since the host was lost.' });
  await inEmptyFolder((workspace) => runTask(key, job, { ...spec, workspace }, activity));
}

/** A command of the lost host can no longer be watched. */
function afterHostLoss({ at, task }: StoredJob): StoredJob {
  if (task.kind !== 'watch') return { at, task };
  const summary = 'Its outcome is unknown, since its host was lost.';
  const fields = { task_id: task.id, task_subject: task.subject, summary };
  return { at, task: { kind: 'hooks', event: 'TaskCompleted', fields } };
}

/** Opt-in work after an answer. Each piece is one small model request, and a failure costs only a warning. */
interface PostTurnJob {
  at: Position;
  spec: SessionSpec;
  model: string;
}

/** Characters from the end of the conversation that a job reads. */
const RECENT = 60_000;
const NOTHING = 'NONE';

async function suggest(job: PostTurnJob, activity: ActivityContext): Promise<void> {
  const task = 'Suggest what the user is most likely to ask next, in their voice. Reply with that one line alone.';
  const text = await ask(job, activity, task, await recentHistory(job, activity));
  if (text) activity.feed.emit({ type: 'suggestion', text: oneLine(text, 300) }, job.at.key);
}

async function remember(job: PostTurnJob, activity: ActivityContext): Promise<void> {
  const { at, spec, model } = job;
  const workspace = workspaceOf(activity, spec);
  const known = (await workspace.listMemories()).map(({ text }) => text).join('\n');
  const task = `List what is worth remembering for later work in this workspace: lasting facts, decisions and the user's preferences. Leave out what is already remembered, passing details and secrets. Reply with Markdown bullets alone, or ${NOTHING}.`;
  const text = await ask(
    job,
    activity,
    task,
    `${await recentHistory(job, activity)}\n\n[already remembered]\n${known}`,
  );
  if (text) await workspace.saveMemory({ key: at.key, text });

  const count = (await workspace.listMemories()).length;
  if (count >= (activity.config.postTurn.consolidateAt ?? Infinity)) {
    activity.jobs.push(await queueJob(activity, at, 'Consolidate memories', { kind: 'consolidate', model }));
  }
}

async function consolidate(job: PostTurnJob, activity: ActivityContext): Promise<void> {
  const { at, spec } = job;
  const workspace = workspaceOf(activity, spec);
  // Fixed at the first attempt: a memory saved since then is not in the merged text, and must stay.
  const { value: memories } = await activity.store.putOnce(
    activity.session,
    `${at.key}.sources`,
    await workspace.listMemories(),
  );
  const task =
    'Merge these memories, oldest first, into one list. Keep every fact that still holds; where two disagree, the later wins. Reply with Markdown bullets alone.';
  const text = await ask(job, activity, task, memories.map((memory) => memory.text).join('\n\n'));
  if (text) await workspace.saveMemory({ key: at.key, text, replaces: memories });
}

async function recentHistory({ at, model }: PostTurnJob, activity: ActivityContext): Promise<string> {
  const { items, cleared } = await activity.conversations.at(activity.session, at.head);
  const { window } = await activity.catalogue.facts(model);
  return endOf(historyText(items, cleared.calls), Math.min(RECENT, window / 2));
}

async function ask(
  { at, model }: PostTurnJob,
  activity: ActivityContext,
  task: string,
  material: string,
): Promise<string | undefined> {
  const facts = await activity.catalogue.facts(model);
  const maxTokens = Math.min(8192, facts.maxOutput, Math.floor(facts.window / 4));
  const modelInput = {
    model,
    facts,
    maxTokens,
    effort: 'low' as const,
    ...plainInput('You assist an agent after its turn.', `${material}\n\n${task}`),
  };
  const answer = await requestText(activity, at.key, modelInput, allowanceFor(activity.config.retry, true));
  if ('text' in answer) return answer.text === NOTHING ? undefined : answer.text;
  activity.feed.emit({ type: 'warning', message: `Post-turn work was skipped: ${answer.problem}` });
  return undefined;
}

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
  const carried = { ...message, ...(await carriedText(activity.store, session, message.text)) };
  try {
    await activity.temporal.workflow.executeUpdateWithStart(sendUpdate, { args: [carried], startWorkflowOperation });
    return {};
  } catch (error) {
    throw error instanceof WorkflowUpdateFailedError ? invalidInput(messageOf(error.cause)) : error;
  }
}
