import type { RequestOf } from '../contract/activities.js';
import { waitForBackgroundCommand } from '../tools/bash/background.js';
import type { StoredJob } from './job-queue.js';
import { consolidate, remember, suggest } from './post-turn.js';
import { profileOf } from './records.js';
import { SessionHooks } from './session-hooks.js';
import { type Step, untilDrained } from './step.js';

export async function runJob({ key }: RequestOf<'runJob'>, step: Step): Promise<object> {
  const job = await step.store.getClaim<StoredJob>(step.session, key);
  // The session was deleted in the meantime.
  if (!job) return {};
  const { at, task } = job;
  const profile = await profileOf(step, at.profile);
  const hooks = new SessionHooks(step, profile, at);

  if (task.kind === 'hooks') {
    await hooks.run(task.event, task.fields, 'notifying');
  } else if (task.kind === 'watch') {
    const scope = { session: step.session, workspace: profile.workspace };
    const { summary } = await untilDrained(step, (signal) => waitForBackgroundCommand(step, scope, task.id, signal));
    await hooks.run('TaskCompleted', { task_id: task.id, task_subject: task.subject, summary }, 'notifying');
  } else {
    await { suggest, remember, consolidate }[task.kind]({ at: { ...at, key }, profile, model: task.model }, step);
  }
  return {};
}
