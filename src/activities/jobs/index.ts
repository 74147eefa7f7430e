/**
 * The activities of work that is not a session's own turn. `runJob` runs what `shared/job-queue.ts` has stored:
 * notifying hooks and post-turn work. `send-message.ts` is one firing of a schedule.
 */
import type { RequestOf } from '../../contract/activities.js';
import { waitForBackgroundCommand } from '../../tools/bash/background.js';
import { type ActivityContext, untilDrained } from '../shared/context.js';
import { SessionHooks } from '../shared/hooks.js';
import type { StoredJob } from '../shared/job-queue.js';
import { loadSpec } from '../shared/records.js';
import { consolidate, remember, suggest } from './post-turn.js';

export async function runJob({ key }: RequestOf<'runJob'>, activity: ActivityContext): Promise<object> {
  const job = await activity.store.getValue<StoredJob>(activity.session, key);
  // The session was deleted in the meantime.
  if (!job) return {};
  const { at, task } = job;
  const spec = await loadSpec(activity, at.profile);
  const hooks = new SessionHooks(activity, spec, at);

  if (task.kind === 'hooks') {
    await hooks.run(task.event, task.fields, 'notifying');
  } else if (task.kind === 'watch') {
    const scope = { session: activity.session, workspace: spec.workspace };
    const { summary } = await untilDrained(activity, (signal) =>
      waitForBackgroundCommand(activity, scope, task.id, signal),
    );
    await hooks.run('TaskCompleted', { task_id: task.id, task_subject: task.subject, summary }, 'notifying');
  } else {
    await { suggest, remember, consolidate }[task.kind]({ at: { ...at, key }, spec, model: task.model }, activity);
  }
  return {};
}
