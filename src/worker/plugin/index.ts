/**
 * Perdure inside a worker of the user's. Begin here: this file is light, since the library's entry point imports it, and
 * `join.ts` does the work. Its methods are generic so that the plugin fits any copy of the Temporal SDK.
 */
import type { BundleOptions, WorkerOptions } from '@temporalio/worker';
import type { ConfigInput } from '../../config/schema.js';
import type { FunctionHook } from '../../contract/hooks.js';
import type { ModelClient } from '../../model/client.js';
import type { Environment } from '../../secrets/index.js';
import { INTERCEPTORS } from '../bundle.js';
import type { Parts } from '../services/index.js';
import type { Joined, UsersWorker } from './join.js';
import { checkExports, shareSdk } from './webpack.js';

/** As for `createWorker`. The connection, namespace, queue and converter are those of the worker. */
export interface PluginOptions {
  config?: ConfigInput;
  configFile?: string | false;
  env?: Environment;
  tools?: Parts['tools'];
  hooks?: FunctionHook[];
  anthropic?: ModelClient | { messages: { create: object }; models?: object };
}

/**
 * Adds Perdure's activities to a `Worker`, and changes none of its settings. A plugin cannot add workflows, so the
 * worker's workflows file needs `export * from 'perdure/workflow'`.
 */
export class PerdurePlugin {
  readonly name = 'perdure';
  readonly #options: PluginOptions;
  /** By task queue: the workers that have been created, and have not run yet. */
  readonly #joined = new Map<string, Joined>();

  constructor(options: PluginOptions = {}) {
    this.#options = options;
  }

  configureBundler<Options extends { workflowsPath: string }>(given: Options): Options {
    const { workflowsPath, workflowInterceptorModules = [], webpackConfigHook }: BundleOptions = given;
    const additions: Partial<BundleOptions> = {
      workflowInterceptorModules: [INTERCEPTORS, ...workflowInterceptorModules],
      webpackConfigHook(original) {
        const config = webpackConfigHook?.(original) ?? original;
        return {
          ...config,
          plugins: [...(config.plugins ?? []), shareSdk(workflowsPath), checkExports(workflowsPath)],
        };
      },
    };
    return { ...given, ...additions };
  }

  async configureWorker<Options extends { taskQueue: string }>(given: Options): Promise<Options> {
    const { join } = await import('./join.js');
    const joined = await join(this.#options, given as WorkerOptions);
    this.#joined.set(given.taskQueue, joined);
    return { ...given, ...joined.additions };
  }

  async runWorker<Worker extends UsersWorker>(worker: Worker, next: (worker: Worker) => Promise<void>): Promise<void> {
    const { taskQueue } = worker.options;
    const joined = this.#joined.get(taskQueue);
    this.#joined.delete(taskQueue);
    return joined ? joined.run(worker, () => next(worker)) : next(worker);
  }
}
