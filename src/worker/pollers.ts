/** Temporal's workers on a host's queues, from their options to the end of a drain. */

import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { NativeConnection, Worker, type WorkerOptions } from '@temporalio/worker';
import type { Services } from '../activities/attempt.js';
import { ConfigError } from '../config/loaded.js';
import { workspaceAt } from '../workspace/index.js';
import { withWorkflows } from './bundle.js';
import type { WorkerCore } from './core.js';
import type { Polling } from './monitoring/health.js';

const PASSED_THROUGH = [
  'plugins',
  'interceptors',
  'sinks',
  'workerDeploymentOptions',
  'tuner',
  'identity',
  'maxCachedWorkflows',
] as const;

/** Temporal's own options, which reach its workers as they are. */
export type TemporalWorkerOptions = Pick<WorkerOptions, (typeof PASSED_THROUGH)[number]>;

interface PollerPlan
  extends TemporalWorkerOptions,
    Pick<WorkerOptions, 'connection' | 'namespace' | 'dataConverter' | 'taskQueue'> {
  alone?: boolean;
}

export interface Poller extends Polling {
  options: { taskQueue: string };
  run(): Promise<void>;
  shutdown(): void;
}

/**
 * How long a workflow task waits for a private queue's worker, which `resume` may be replacing. A shared worker gets
 * longer: it may only be busy, and each task that is taken from it costs a replay.
 */
const OWN_STICKY_TIMEOUT_MS = 1000;
/** How long activities get to let go, once the drain time is over. */
const LET_GO_MS = 10_000;
/** Activities pace their own heartbeats. One that is sent to fetch a cancellation should not be held back. */
const HEARTBEAT_THROTTLE_MS = 50;
const STATE_CHECK_MS = 100;

export async function createPoller(core: WorkerCore, plan: PollerPlan): Promise<Worker> {
  const { connection, namespace, dataConverter, taskQueue, interceptors, tuner } = plan;
  const { maxConcurrentActivities, drainSeconds, heartbeatSeconds } = core.services.config.worker;
  return workerClassOf(connection).create(
    await withWorkflows({
      ...Object.fromEntries(PASSED_THROUGH.flatMap((name) => (plan[name] === undefined ? [] : [[name, plan[name]]]))),
      connection,
      namespace,
      dataConverter,
      taskQueue,
      activities: core.activities,
      interceptors: core.withTracing(interceptors),
      // Temporal refuses a number of slots beside a tuner.
      maxConcurrentActivityTaskExecutions: tuner ? undefined : maxConcurrentActivities,
      maxHeartbeatThrottleInterval: HEARTBEAT_THROTTLE_MS,
      stickyQueueScheduleToStartTimeout: plan.alone ? OWN_STICKY_TIMEOUT_MS : heartbeatSeconds * 1000,
      shutdownGraceTime: drainSeconds * 1000,
      shutdownForceTime: drainSeconds * 1000 + LET_GO_MS,
    }),
  );
}

/** Runs until the worker drains or one poller stops, for whatever reason. Then the others stop too. */
export async function poll(core: WorkerCore, pollers: Poller[]): Promise<void> {
  const { services, logger } = core;
  const polling = pollers.map((poller) => poller.run().finally(() => core.drain()));
  // Temporal's runtime stops a poller at a signal, and a user stops their own. Neither says so, except by its state.
  const watch = setInterval(() => {
    if (pollers.some((poller) => !['INITIALIZED', 'RUNNING'].includes(poller.getState()))) core.drain();
    // A poller that another plugin held up may begin only after the drain has.
    if (services.draining.aborted) stop();
  }, STATE_CHECK_MS);
  const stop = (): void => {
    for (const poller of pollers) if (poller.getState() === 'RUNNING') poller.shutdown();
  };
  if (services.draining.aborted) stop();
  services.draining.addEventListener('abort', stop);

  const queues = pollers.map(({ options }) => options.taskQueue);
  logger.info({ queues, roots: services.config.worker.roots }, 'The worker is polling');
  const outcomes = await Promise.allSettled([...polling, runStartHooks(services, queues)]);
  clearInterval(watch);
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
}

/** These belong to no session, so they run here and not as an activity. */
async function runStartHooks(services: Services, [queue]: string[]): Promise<void> {
  const { hooks, loaded, telemetry, draining } = services;
  const workspace = workspaceAt(services, { session: '', path: loaded.projectDir });
  const input = {
    hook_event_name: 'WorkerStart' as const,
    event_id: randomUUID(),
    session_id: '',
    transcript_path: '',
    cwd: loaded.projectDir,
    task_queue: queue,
  };
  await hooks.run(input, 'notifying', { signal: draining, workspace, onProgress: telemetry.event }).catch((error) => {
    if (!draining.aborted) throw error;
  });
}

/**
 * A connection is a handle into the native code of the copy of `@temporalio/worker` that made it, so only that copy's
 * workers can use it. The package is CommonJS, so a project's own copy is among the loaded modules.
 */
function workerClassOf(connection: object | undefined): typeof Worker {
  if (!connection || connection instanceof NativeConnection) return Worker;
  for (const [path, module] of Object.entries(createRequire(import.meta.url).cache)) {
    if (!/worker[\\/]lib[\\/]index\.js$/.test(path)) continue;
    const copy: Partial<typeof import('@temporalio/worker')> = module?.exports ?? {};
    if (copy.Worker && copy.NativeConnection && connection instanceof copy.NativeConnection) return copy.Worker;
  }
  throw new ConfigError('connection: expected a NativeConnection from an installed copy of @temporalio/worker.');
}
