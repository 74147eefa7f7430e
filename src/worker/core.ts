/** All of a worker but its pollers: the activities, what they depend on, and what watches them. */
import { setMaxListeners } from 'node:events';
import type { Server } from 'node:http';
import type { WorkerOptions } from '@temporalio/worker';
import type { Logger } from 'pino';
import type { Services } from '../activities/attempt.js';
import { createActivities } from '../activities/index.js';
import type { Activities } from '../contract/activities.js';
import { messageOf } from '../policy/text.js';
import { type Polling, serveRoutes, unreadiness } from './monitoring/health.js';
import type { Metrics } from './monitoring/metrics.js';
import { createTelemetry } from './monitoring/telemetry.js';
import { assemble, type Parts } from './services.js';
import type { Tracer } from './tracing/index.js';
import { tracingSettings } from './tracing/settings.js';

export class WorkerCore {
  readonly activities: Activities;
  #server?: Server;
  #tidying?: Promise<void>;

  private constructor(
    readonly services: Services,
    readonly logger: Logger,
    private readonly draining: AbortController,
    private readonly metrics?: Metrics,
    private readonly tracer?: Tracer,
  ) {
    this.activities = createActivities(services);
  }

  /** Metrics and tracing are loaded only where they are used. */
  static async open(parts: Parts, logger: Logger, sdkMetricsAddress?: string): Promise<WorkerCore> {
    const { config, warnings } = parts.loaded;
    const warn = (message: string): void => logger.warn(message);
    for (const warning of warnings) warn(warning);
    const draining = new AbortController();
    setMaxListeners(0, draining.signal);

    const rest = await assemble(parts, draining.signal);
    const metrics =
      config.worker.httpAddress === undefined
        ? undefined
        : new (await import('./monitoring/metrics.js')).Metrics(sdkMetricsAddress);
    const tracing = tracingSettings(parts.env, warn);
    const scope = { ...rest, namespace: parts.temporal.options.namespace, env: parts.env, warn };
    const tracer = tracing && new (await import('./tracing/index.js')).Tracer(tracing, scope);
    const services = { ...rest, telemetry: createTelemetry({ logger, metrics, trace: tracer?.trace }) };
    // Fills two caches, so that the first session does not wait for them.
    void services.searchable();
    void services.catalogue.chain(config.model, config.fallbackModels);
    const core = new WorkerCore(services, logger, draining, metrics, tracer);
    // A worker for one run starts too often to look for orphaned checkpoints each time.
    if (!parts.alone)
      core.#tidying = core
        .#removeOrphans()
        .catch((error) => warn(`Old checkpoints were not removed: ${messageOf(error)}`));
    return core;
  }

  /** The checkpoints of sessions that were deleted on another machine. */
  async #removeOrphans(): Promise<void> {
    const { checkpointsOf } = await import('../workspace/checkpoints/requests.js');
    await checkpointsOf(this.services).removeOrphans(this.draining.signal);
  }

  /** Workflows roll over on the version that they began on, so a pinned one that lasts would keep that version for ever. */
  warnIfPinned({ workerDeploymentOptions: deployment }: Pick<WorkerOptions, 'workerDeploymentOptions'>): void {
    if (deployment?.defaultVersioningBehavior !== 'PINNED') return;
    this.logger.warn(
      'With PINNED, sessions, chat relays and channel connections never leave this version while they run. Choose AUTO_UPGRADE.',
    );
  }

  /** A poller's own interceptors, and the tracer's after them. */
  withTracing(own: WorkerOptions['interceptors']): WorkerOptions['interceptors'] {
    return { ...own, activity: [...(own?.activity ?? []), ...(this.tracer ? [this.tracer.interceptor] : [])] };
  }

  /** Serves health and metrics, if the config gives an address. It is ready while all of `pollers` poll. */
  async serveRoutes(pollers: Polling[]): Promise<void> {
    const { httpAddress } = this.services.config.worker;
    if (httpAddress === undefined || !this.metrics) return;
    this.#server = await serveRoutes(httpAddress, this.metrics, () => unreadiness(pollers, this.services));
    this.logger.info({ address: this.#server.address() }, 'Serving health and metrics');
  }

  drain(): void {
    this.draining.abort();
  }

  async close(): Promise<void> {
    this.#server?.close().closeAllConnections();
    await this.tracer?.close();
    await this.services.toolbox.close();
    await this.#tidying;
    await this.services.store.close();
  }
}
