import { Client, Connection } from '@temporalio/client';
import type { WorkerOptions } from '@temporalio/worker';
import { loadConfig } from '../../config/index.js';
import { ConfigError } from '../../config/loaded.js';
import type { ConfigInput } from '../../config/schema.js';
import type { FunctionHook } from '../../contract/hooks.js';
import type { ModelClient } from '../../model/client.js';
import type { Environment } from '../../secrets/index.js';
import { WorkerCore } from '../core.js';
import { createLogger } from '../logger.js';
import { createPoller, type Poller, poll } from '../pollers.js';
import type { Parts } from '../services.js';
import { tracingSecrets } from '../tracing/settings.js';

/** As for `createWorker`. The connection, namespace, queue and converter are those of the worker. */
export interface PluginOptions {
  config?: ConfigInput;
  configFile?: string | false;
  env?: Environment;
  tools?: Parts['tools'];
  hooks?: FunctionHook[];
  anthropic?: ModelClient | { messages: { create: object }; models?: object };
}

export type UsersWorker = Omit<Poller, 'run'>;

export interface Joined {
  /** What replaces the worker's own options. Each holds all that the worker had there. */
  additions: Pick<WorkerOptions, 'activities' | 'interceptors'>;
  /** Runs the worker by `run`, with all that Perdure needs beside it, and releases that afterwards. */
  run(worker: UsersWorker, run: () => Promise<void>): Promise<void>;
}

export async function join(plugin: PluginOptions, options: WorkerOptions): Promise<Joined> {
  const { env = process.env, tools, hooks } = plugin;
  const { taskQueue, namespace, dataConverter, activities = {}, interceptors } = options;
  const found = await loadConfig({
    env,
    cwd: process.cwd(),
    file: plugin.configFile,
    flags: plugin.config,
    runs: ['worker'],
  });
  const loaded = { ...found, secrets: [...found.secrets, ...tracingSecrets(env)] };
  // Both a worker and a client that are given no connection go to the SDK's default address.
  const connection = options.connection ?? Connection.lazy();
  const temporal = new Client({ connection, namespace, dataConverter });
  const anthropic = plugin.anthropic as ModelClient | undefined;
  const core = await WorkerCore.open(
    { loaded, env, temporal, taskQueue, tools, hooks, anthropic },
    createLogger(loaded),
  );
  const release = async (): Promise<void> => {
    await core.close();
    if (connection !== options.connection) await connection.close();
  };

  core.warnIfPinned(options);
  const clashes = Object.keys(core.activities).filter((name) => Object.hasOwn(activities, name));
  if (clashes.length > 0) {
    await release();
    throw new ConfigError(
      `PerdurePlugin: this worker already has activities named ${clashes.join(', ')}, as Perdure does. Rename yours, or give Perdure a queue of its own with createWorker.`,
    );
  }
  return {
    additions: {
      activities: { ...activities, ...core.activities },
      interceptors: core.withTracing(interceptors),
    },
    run: (worker, run) => {
      const users = {
        options: worker.options,
        getState: () => worker.getState(),
        shutdown: () => worker.shutdown(),
        run,
      };
      return runBeside(users, core, options).finally(release);
    },
  };
}

/** A host's own queue takes only Perdure's work, so its poller is ours, with our settings. */
async function runBeside(users: Poller, core: WorkerCore, options: WorkerOptions): Promise<void> {
  const { connection, namespace, dataConverter, identity, interceptors } = options;
  const { hostQueue } = core.services;
  const pollers = [users];
  await core.serveRoutes(pollers);
  if (hostQueue) {
    const inherited = {
      connection,
      namespace,
      dataConverter,
      identity,
      interceptors: { activity: interceptors?.activity },
    };
    pollers.push(await createPoller(core, { ...inherited, taskQueue: hostQueue }));
  }
  await poll(core, pollers);
}
