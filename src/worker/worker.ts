/** A running worker: Temporal's pollers on its queue and its host's, from the start to the end of a drain. */
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { Client } from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { NativeConnection, type Worker } from '@temporalio/worker';
import type { Logger } from 'pino';
import { createActivities } from '../activities/index.js';
import { HEARTBEAT_INTERVAL_MS } from '../activities/shared/context.js';
import type { Services } from '../activities/shared/services.js';
import { temporalNamespace } from '../config/temporal.js';
import { assemble, type Parts } from './assemble.js';
import { workflowBundle } from './bundle.js';
import type { TemporalTarget } from './locate.js';
import { createLogger, logTemporalTo } from './logger.js';
import { serveRoutes } from './routes.js';
import { createTelemetry } from './telemetry.js';
import { workerClassOf } from './worker-class.js';

export interface PerdureWorker {
  readonly taskQueue: string;
  /** Set where only this host has its workspaces. Start a session on this queue to run it here. */
  readonly hostQueue?: string;
  /** Takes work until `shutdown`, and resolves once it has drained. */
  run(): Promise<void>;
  /** Stops taking work. Commands go on running, for the next worker to pick up. */
  shutdown(): void;
}

interface WorkerPlan extends Omit<Parts, 'temporal'> {
  /** A connection of the operator's stays open afterwards. */
  connection: NativeConnection | TemporalTarget;
  /** Unset: the environment's. */
  namespace?: string;
  dataConverter?: DataConverter;
  logFile?: string;
}

/**
 * How long a workflow task waits for a private queue's worker, which `resume` may be replacing. A shared worker gets
 * longer: it may only be busy, and each task that is taken from it costs a replay.
 */
const OWN_STICKY_TIMEOUT_MS = 1000;
/** How long activities get to let go, once the drain time is over. */
const LET_GO_MS = 10_000;

export async function buildWorker(plan: WorkerPlan): Promise<PerdureWorker> {
  const { loaded, taskQueue, dataConverter } = plan;
  const { httpAddress, maxConcurrentActivities, drainSeconds, heartbeatSeconds } = loaded.config.worker;
  const logger = createLogger(loaded, plan.logFile);
  // A connection of the operator's has its runtime already. One more, with nothing to do, would never end.
  if (!('workflowService' in plan.connection)) logTemporalTo(logger);
  for (const warning of loaded.warnings) logger.warn(warning);

  const cleanUps: (() => unknown)[] = [];
  const release = async (): Promise<void> => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  };
  try {
    const connection =
      'workflowService' in plan.connection ? plan.connection : await NativeConnection.connect(plan.connection);
    if (connection !== plan.connection) cleanUps.push(() => connection.close());
    const { namespace = temporalNamespace(plan.env) } = plan;
    const temporal = new Client({ connection, namespace, dataConverter });
    const draining = new AbortController();
    setMaxListeners(0, draining.signal);
    const metrics = httpAddress === undefined ? undefined : new (await import('./metrics.js')).Metrics();
    const services = await assemble({ ...plan, temporal }, createTelemetry(logger, metrics), draining.signal);
    cleanUps.push(
      () => services.store.close(),
      () => services.toolbox.close(),
    );
    // So that the first session finds both answers ready.
    void services.searchable();
    void services.catalogue.chain(loaded.config.model, loaded.config.fallbackModels);

    const workers: Worker[] = [];
    if (httpAddress !== undefined && metrics) {
      const server = await serveRoutes(httpAddress, metrics, () => unreadiness(workers, services));
      cleanUps.push(() => server.close().closeAllConnections());
      logger.info({ address: server.address() }, 'Serving health and metrics');
    }
    const options = {
      connection,
      namespace,
      dataConverter,
      workflowBundle: await workflowBundle(dataConverter),
      activities: createActivities(services),
      maxConcurrentActivityTaskExecutions: maxConcurrentActivities,
      maxHeartbeatThrottleInterval: HEARTBEAT_INTERVAL_MS / 2,
      stickyQueueScheduleToStartTimeout: plan.alone ? OWN_STICKY_TIMEOUT_MS : heartbeatSeconds * 1000,
      shutdownGraceTime: drainSeconds * 1000,
      shutdownForceTime: drainSeconds * 1000 + LET_GO_MS,
    };
    const { hostQueue } = services;
    for (const queue of hostQueue ? [taskQueue, hostQueue] : [taskQueue])
      workers.push(await workerClassOf(connection).create({ ...options, taskQueue: queue }));

    const run = (): Promise<void> => poll(workers, services, logger, draining).finally(release);
    return { taskQueue, hostQueue, run, shutdown: () => draining.abort() };
  } catch (error) {
    await release();
    throw error;
  }
}

async function poll(workers: Worker[], services: Services, logger: Logger, draining: AbortController): Promise<void> {
  // When one poller ends, for whatever reason, the other does too.
  const polling = workers.map((worker) => worker.run().finally(() => draining.abort()));
  const stop = (): void => {
    for (const worker of workers) if (worker.getState() === 'RUNNING') worker.shutdown();
  };
  if (draining.signal.aborted) stop();
  draining.signal.addEventListener('abort', stop);

  const queues = workers.map(({ options }) => options.taskQueue);
  logger.info({ queues, roots: services.config.worker.roots }, 'The worker is polling');
  const outcomes = await Promise.allSettled([...polling, runStartHooks(services, queues)]);
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
}

/** These belong to no session, so they run here and not as an activity. */
async function runStartHooks({ hooks, loaded, telemetry, draining }: Services, [queue]: string[]): Promise<void> {
  const input = {
    hook_event_name: 'WorkerStart' as const,
    event_id: randomUUID(),
    session_id: '',
    transcript_path: '',
    cwd: loaded.projectDir,
    task_queue: queue,
  };
  await hooks.run(input, 'notifying', { signal: draining, onProgress: telemetry.event }).catch((error) => {
    if (!draining.aborted) throw error;
  });
}

async function unreadiness(workers: Worker[], { temporal, store }: Services): Promise<string | undefined> {
  if (workers.length === 0 || workers.some((worker) => worker.getState() !== 'RUNNING'))
    return 'The worker is not polling.';
  const { connection, workflowService } = temporal;
  const unless = (check: Promise<unknown>, reason: string): Promise<string | undefined> =>
    check.then(
      () => undefined,
      () => reason,
    );
  return (
    (await unless(
      connection.withDeadline(Date.now() + 2000, () => workflowService.getSystemInfo({})),
      'Temporal does not answer.',
    )) ?? (await unless(store.getSession('readiness'), 'The store does not answer.'))
  );
}
