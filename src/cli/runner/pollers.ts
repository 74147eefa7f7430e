/** Whether a queue has a worker, so that no command waits for one that is not there. */
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import { stampOf } from '../../host/processes.js';
import type { Service } from '../service.js';
import { quoted } from '../terminal/style.js';
import { isPrivateQueue } from './run-record.js';

/** A long poll lasts a minute, and Temporal lists a poller for five. */
const FRESH_SECONDS = 75;
/** For a worker that was started a moment ago. */
const GRACE_MS = 4000;
const ACTIVITY_QUEUE = 2;

export async function hasWorker({ workflowService, options }: Client, name: string): Promise<boolean> {
  const request = { namespace: options.namespace, taskQueue: { name }, taskQueueType: ACTIVITY_QUEUE };
  const { pollers } = await workflowService.describeTaskQueue(request);
  return pollers.some(({ identity, lastAccessTime }) => {
    const [, pid, host] = /^(\d+)@(.*)$/.exec(identity ?? '') ?? [];
    if (host === hostname()) return stampOf(Number(pid)) !== undefined;
    return Date.now() / 1000 - Number(lastAccessTime?.seconds) < FRESH_SECONDS;
  });
}

export async function requireWorker({ client }: Service, queue: string, session: string): Promise<void> {
  for (const deadline = Date.now() + GRACE_MS; !(await hasWorker(client.temporal, queue)); await sleep(100)) {
    if (Date.now() > deadline) throw new Error(noWorker(queue, session));
  }
}

export function noWorker(queue: string, session: string): string {
  if (isPrivateQueue(queue))
    return `The session's worker is gone. Start it again with: perdure resume ${quoted(session)}`;
  const flag = queue === DEFAULT_TASK_QUEUE ? '' : ` --task-queue ${quoted(queue.replace(/@[^@]*$/, ''))}`;
  return `No worker is polling the queue ${queue}. Start one with: perdure worker${flag}`;
}
