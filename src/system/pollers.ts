import { hostname } from 'node:os';
import type { Client } from '@temporalio/client';
import { stampOf } from './processes.js';

/** A long poll lasts a minute, and Temporal lists a poller for five. */
const FRESH_SECONDS = 75;
const WORKFLOW_QUEUE = 1;
const ACTIVITY_QUEUE = 2;

/** The death of a worker on this host shows at once. Elsewhere it shows when the worker's last poll is over. */
export async function hasWorker(temporal: Client, name: string): Promise<boolean> {
  // A worker whose activity slots are all taken polls only for workflow tasks.
  return (await isPolled(temporal, name, ACTIVITY_QUEUE)) || isPolled(temporal, name, WORKFLOW_QUEUE);
}

/** The identities of those who have asked the queue for an activity in the last five minutes. */
export async function activityPollers(temporal: Client, name: string): Promise<string[]> {
  return (await pollersOf(temporal, name, ACTIVITY_QUEUE)).map(({ identity }) => identity ?? '');
}

async function pollersOf({ workflowService, options }: Client, name: string, taskQueueType: number) {
  const request = { namespace: options.namespace, taskQueue: { name }, taskQueueType };
  return (await workflowService.describeTaskQueue(request)).pollers;
}

async function isPolled(temporal: Client, name: string, taskQueueType: number): Promise<boolean> {
  return (await pollersOf(temporal, name, taskQueueType)).some(({ identity, lastAccessTime }) => {
    const [, pid, host] = /^(\d+)@(.*)$/.exec(identity ?? '') ?? [];
    if (host === hostname()) return stampOf(Number(pid)) !== undefined;
    return Date.now() / 1000 - Number(lastAccessTime?.seconds) < FRESH_SECONDS;
  });
}
