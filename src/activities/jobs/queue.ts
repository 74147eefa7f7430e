/** Background work is stored first and then named to the workflow, which starts a child workflow for it. */
import type { Job, Position } from '../../contract/activities.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { HookEvent } from '../../contract/hooks.js';
import { redactDeep } from '../../secrets/index.js';
import type { ActivityContext } from '../attempt.js';

type Task =
  | { kind: 'hooks'; event: HookEvent; fields: JsonObject }
  /** Waits for a background command, to tell `TaskCompleted` hooks of its end. */
  | { kind: 'watch'; id: string; subject: string }
  | { kind: 'suggest' | 'remember' | 'consolidate'; model: string };

export interface StoredJob {
  at: Position;
  task: Task;
}

export async function queueJob(activity: ActivityContext, at: Position, label: string, task: Task): Promise<Job> {
  const key = `${at.key}.${task.kind === 'hooks' ? task.event : task.kind}`;
  await activity.store.putOnce<StoredJob>(activity.session, key, { at, task: redactDeep(task, activity.redact) });
  const hostLostSeconds = activity.hostQueue === undefined ? undefined : activity.config.worker.hostLostSeconds;
  return { key, label, hostLostSeconds, ...(task.kind === 'watch' && { openEnded: true }) };
}
