/**
 * A session's own worker, in a process that outlives the command and its terminal. The command remains the client: it
 * starts the workflow, and so reports every mistake itself. The worker's side is `commands/detached-worker.ts`.
 */

import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Service } from '../../service/index.js';
import { requireWorker } from './pollers.js';
import { type IfUnfinished, privateQueue, type RunPlan, workerLog } from './run-record.js';
import type { Runner } from './runner.js';

/** The build puts all of the command's code in one folder. */
const COMMAND = fileURLToPath(new URL('main.js', import.meta.url));

/** The command's one message to the worker. */
export interface Assignment {
  plan: RunPlan;
  unfinished: IfUnfinished;
}

/** The worker's one message in return: it is polling, unless there is an error. The name decides the exit code. */
export interface Readiness {
  error?: Pick<Error, 'name' | 'message'>;
}

export async function detachedRunner(
  session: string,
  assignment: Assignment,
  service: Service,
  env: NodeJS.ProcessEnv,
): Promise<Runner> {
  const log = workerLog(service.loaded.home, session);
  const worker = startProcess(session, log, env);
  const broken = once(worker, 'close').then(([code, signal]): never => {
    throw new Error(`The session's worker ended early (${signal ?? `exit code ${code}`}). See ${log}.`);
  });
  // If this is lost, the worker has ended, and `broken` says so.
  worker.send(assignment, () => {});
  await Promise.all([service.connect(), Promise.race([untilReady(worker), broken])]);
  const taskQueue = privateQueue(session);
  await requireWorker(service, taskQueue, session);
  return { service, taskQueue, own: false, broken, finish: async () => {} };
}

/** It leads a process session of its own and holds none of this one's streams, so no hang-up reaches it. */
function startProcess(session: string, log: string, env: NodeJS.ProcessEnv): ChildProcess {
  mkdirSync(dirname(log), { recursive: true, mode: 0o700 });
  const errors = openSync(log, 'a', 0o600);
  try {
    return fork(COMMAND, ['detached-worker', '--', session], {
      env,
      detached: true,
      stdio: ['ignore', 'ignore', errors, 'ipc'],
    });
  } finally {
    closeSync(errors);
  }
}

async function untilReady(worker: ChildProcess): Promise<void> {
  const [{ error }] = (await once(worker, 'message')) as [Readiness];
  if (error) throw Object.assign(new Error(), error);
}
