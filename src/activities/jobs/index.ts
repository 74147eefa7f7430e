/**
 * The activities of work that is not a session's own turn. `runJob` runs what `queue.ts` has stored:
 * notifying hooks and post-turn work. `send-message.ts` is one firing of a schedule.
 */

import type { RequestOf } from '../../contract/activities.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { inEmptyFolder } from '../../workspace/index.js';
import { type ActivityContext, untilDrained } from '../attempt/index.js';
import { SessionHooks } from '../hooks.js';
import { isHere, latestMove } from '../placement/move.js';
import { loadSpec } from '../transcript/index.js';
import { workspaceOf } from '../workspace.js';
import { consolidate, remember, suggest } from './post-turn.js';
import type { StoredJob } from './queue.js';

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
