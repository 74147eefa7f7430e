/** The worker or workers that run a command's session, and the clean-up when it is over. */

import type { Service } from '../../service/index.js';
import { keepServerUp } from '../../worker/temporal-server/server.js';
import { UsageError } from '../exit.js';
import type { SessionFlags } from '../flags.js';
import { openService, temporalTarget } from '../local.js';
import { say } from '../terminal/print.js';
import { quoted } from '../terminal/style.js';
import { requireWorker } from './pollers.js';
import {
  finishRun,
  type IfUnfinished,
  lockRun,
  privateQueue,
  type RunPlan,
  readRun,
  refuseIfAlive,
  workerLog,
} from './run-record.js';

export interface Runner {
  service: Service;
  taskQueue: string;
  /** Whether the worker is this process's. */
  own: boolean;
  /** Rejects if the work cannot go on. */
  broken: Promise<never>;
  /** Waits for the finished session's notifications and post-turn work. */
  finish(): Promise<void>;
}

export async function sharedRunner(
  session: string,
  taskQueue: string,
  flags: SessionFlags,
  opened?: Service,
): Promise<Runner> {
  const service = opened ?? (await openService(flags));
  await requireWorker(service, taskQueue, session);
  return { service, taskQueue, own: false, broken: new Promise(() => {}), finish: () => service.untilJobsEnd(session) };
}

export async function ownRunner(
  session: string,
  plan: RunPlan,
  service: Service,
  unfinished: IfUnfinished,
): Promise<Runner> {
  const { loaded } = service;
  const [target, { buildWorker }] = await Promise.all([temporalTarget(), import('../../worker/worker.js')]);
  const taskQueue = privateQueue(session);
  await refuseOthers(service, session, unfinished);
  const earlier = await lockRun(loaded.home, session, plan);
  const logFile = workerLog(loaded.home, session);
  const [worker] = await Promise.all([
    buildWorker({ loaded, env: process.env, taskQueue, connection: target, logFile, alone: true }),
    earlier?.worker && service.takeOver(taskQueue, session),
  ]);

  const finished = new AbortController();
  const running = worker.run();
  const server = target.uiUrl ? [keepServerUp({ home: loaded.home, env: process.env, say }, finished.signal)] : [];
  const broken = Promise.all([running, ...server]).then(() => new Promise<never>(() => {}));
  // It is reported where it is awaited.
  broken.catch(() => {});

  const { hooks, postTurn, mcpServers } = loaded.config;
  const finish = async (): Promise<void> => {
    if (Object.keys(hooks).length > 0 || postTurn.suggest || postTurn.memory) await service.untilJobsEnd(session);
    await finishRun(loaded.home, session, plan);
    finished.abort();
    worker.shutdown();
    // Only servers and hooks need an orderly end. The rest goes with the process.
    if (Object.keys({ ...mcpServers, ...hooks }).length > 0) await running;
  };
  return { service, taskQueue, own: true, broken, finish };
}

async function refuseOthers(service: Service, session: string, unfinished: IfUnfinished): Promise<void> {
  const queue = await service.runningOn(session);
  if (!queue) return;
  const id = quoted(session);
  if (queue !== privateQueue(session)) {
    throw new UsageError(
      `Session ${session} is running on the queue ${queue}. Use \`perdure send ${id} TEXT\` or \`perdure watch ${id}\`.`,
    );
  }
  if (unfinished === 'take over') return;
  refuseIfAlive(session, await readRun(service.loaded.home, session));
  throw new UsageError(`Session ${session} is unfinished. Carry on with \`perdure resume ${id}\` first.`);
}
