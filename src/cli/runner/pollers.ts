/** Whether a queue has a worker, so that no command waits for one that is not there. */
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_TASK_QUEUE } from '../../contract/handlers.js';
import type { Service } from '../../service/index.js';
import { quoted } from '../terminal/style.js';
import { isPrivateQueue } from './run-record.js';

/** For a worker that was started a moment ago. */
const GRACE_MS = 4000;

export async function requireWorker(service: Service, queue: string, session: string): Promise<void> {
  for (const deadline = Date.now() + GRACE_MS; !(await service.hasWorker(queue)); await sleep(100)) {
    if (Date.now() > deadline) throw new Error(noWorker(queue, session));
  }
}

export function noWorker(queue: string, session: string): string {
  const problem = isPrivateQueue(queue)
    ? "The session's worker is gone. Start it again"
    : `No worker is polling the queue ${queue}. Start one`;
  return `${problem} with: ${workerCommand(queue, session)}`;
}

/** The command that gives the queue a worker. */
export function workerCommand(queue: string, session: string): string {
  if (isPrivateQueue(queue)) return `perdure resume ${quoted(session)}`;
  return `perdure worker${queue === DEFAULT_TASK_QUEUE ? '' : ` --task-queue ${quoted(queue.replace(/@[^@]*$/, ''))}`}`;
}
