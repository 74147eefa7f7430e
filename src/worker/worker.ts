/**
 * A running worker. Begin here. `core.ts` opens all that activities need, and `pollers.ts` puts Temporal's workers in front
 * of it. `plugin` does the same with a worker of the user's. `locate.ts` finds Temporal, and `temporal-server` runs one.
 */
import { Client } from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { NativeConnection, type Worker } from '@temporalio/worker';
import { credentialProblem, temporalNamespace } from '../config/temporal.js';
import { WorkerCore } from './core.js';
import { loadDataConverter, type TemporalTarget } from './locate.js';
import { createLogger, logTemporalTo } from './logger.js';
import { createPoller, poll, type TemporalWorkerOptions } from './pollers.js';
import type { Parts } from './services.js';
import { freePort, LOOPBACK } from './temporal-server/server-process.js';
import { tracingSecrets } from './tracing/settings.js';

export interface PerdureWorker {
  readonly taskQueue: string;
  /** Set where only this host has its workspaces. Start a session on this queue to run it here. */
  readonly hostQueue?: string;
  /** Takes work until `shutdown`, and resolves once it has drained. */
  run(): Promise<void>;
  /** Stops taking work. Commands go on running, for the next worker to pick up. */
  shutdown(): void;
}

interface WorkerPlan extends Omit<Parts, 'temporal'>, TemporalWorkerOptions {
  /** A connection of the operator's stays open afterwards. */
  connection: NativeConnection | TemporalTarget;
  /** Unset: the environment's. */
  namespace?: string;
  dataConverter?: DataConverter;
  logFile?: string;
  /** The process is somebody else's, so Temporal's runtime is theirs to set up. */
  asLibrary?: boolean;
}

export async function buildWorker(plan: WorkerPlan): Promise<PerdureWorker> {
  const { env, taskQueue, namespace = temporalNamespace(env), connection: given } = plan;
  // A key from a profile is in no variable, so the config has not seen it.
  const apiKeys = 'workflowService' in given || !given.apiKey ? [] : [given.apiKey];
  const loaded = { ...plan.loaded, secrets: [...plan.loaded.secrets, ...apiKeys, ...tracingSecrets(env)] };
  const logger = createLogger(loaded, plan.logFile);
  const servesSdkMetrics = !plan.asLibrary && loaded.config.worker.httpAddress !== undefined;
  const sdkMetricsAddress = servesSdkMetrics ? `${LOOPBACK}:${await freePort()}` : undefined;
  if (!plan.asLibrary) logTemporalTo(logger, sdkMetricsAddress);

  const dataConverter = plan.dataConverter ?? (await loadDataConverter(env));
  const connection = 'workflowService' in given ? given : await connectNatively(given);
  let core: WorkerCore | undefined;
  const release = async (): Promise<void> => {
    await core?.close();
    if (connection !== given) await connection.close();
  };
  try {
    const temporal = new Client({ connection, namespace, dataConverter });
    const opened = await WorkerCore.open({ ...plan, loaded, temporal }, logger, sdkMetricsAddress);
    core = opened;
    core.warnIfPinned(plan);
    const workers: Worker[] = [];
    await core.serveRoutes(workers);
    const { hostQueue } = core.services;
    for (const queue of hostQueue ? [taskQueue, hostQueue] : [taskQueue])
      workers.push(await createPoller(core, { ...plan, connection, namespace, dataConverter, taskQueue: queue }));

    const run = (): Promise<void> => poll(opened, workers).finally(release);
    return { taskQueue, hostQueue, run, shutdown: () => opened.drain() };
  } catch (error) {
    await release();
    throw error;
  }
}

function connectNatively(target: TemporalTarget): Promise<NativeConnection> {
  return NativeConnection.connect(target).catch((cause: unknown) => {
    const problem = credentialProblem(cause);
    throw problem ? new Error(problem, { cause }) : cause;
  });
}
