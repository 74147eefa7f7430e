/**
 * Perdure inside a worker of the user's. Begin here: this file is light, since the library's entry point imports it, and
 * `join.ts` does the work. Its methods are generic so that the plugin fits any copy of the Temporal SDK.
 */

import { dirname } from 'node:path';
import type { BundleOptions, WorkerOptions } from '@temporalio/worker';
import { ConfigError } from '../../config/loaded.js';
import { WORKFLOW_TYPES } from '../../workflows/interceptors.js';
import { DIST, INTERCEPTORS, WORKFLOWS } from '../bundle.js';
import type { Joined, PluginOptions, UsersWorker } from './join.js';

export type { PluginOptions };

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

// Webpack is a dependency of the SDK's and not of ours, so its types are reached through the SDK's.
type WebpackConfig = ReturnType<NonNullable<BundleOptions['webpackConfigHook']>>;
type WebpackPlugin = Extract<NonNullable<WebpackConfig['plugins']>[number], (compiler: never) => void>;
type Compilation = ReturnType<Parameters<WebpackPlugin>[0]['newCompilation']>;

/**
 * Gives our code the project's copy of the SDK, where npm has installed two. Each copy keeps track of cancellation scopes
 * by itself, so with both in one bundle a cancellation would be lost.
 */
function shareSdk(workflowsPath: string): WebpackPlugin {
  return (compiler) => {
    compiler.hooks.normalModuleFactory.tap('PerdurePlugin', ({ hooks }) => {
      hooks.beforeResolve.tap('PerdurePlugin', (found) => {
        if (found.context.startsWith(DIST) && found.request === '@temporalio/workflow')
          found.context = dirname(workflowsPath);
      });
    });
  };
}

/** A workflow of ours that is missing, or hidden by a namesake, would otherwise show only as sessions that get nowhere. */
function checkExports(workflowsPath: string): WebpackPlugin {
  return (compiler) => {
    compiler.hooks.afterCompile.tap('PerdurePlugin', (compilation) => {
      const problem = problemIn(compilation, workflowsPath);
      if (problem) throw new ConfigError(`PerdurePlugin: ${workflowsPath} ${problem}`);
    });
  };
}

function problemIn({ modules, moduleGraph, errors }: Compilation, workflowsPath: string): string | undefined {
  const file = [...modules].find((module) => 'rawRequest' in module && module.rawRequest === workflowsPath);
  // What a CommonJS file exports is known only once it runs.
  if (errors.length > 0 || file?.buildMeta?.exportsType !== 'namespace') return undefined;

  const exported = WORKFLOW_TYPES.map((name) => ({ name, info: moduleGraph.getReadOnlyExportInfo(file, name) }));
  const missing = exported.filter(({ info }) => info.provided === false).map(({ name }) => name);
  if (missing.length > 0) return `does not export ${missing.join(', ')}. Add: export * from 'perdure/workflow';`;

  const namesakes = exported.filter(({ info }) => {
    const source = info.getTarget(moduleGraph)?.module.nameForCondition() ?? '';
    return info.provided === true && !source.startsWith(dirname(WORKFLOWS));
  });
  if (namesakes.length === 0) return undefined;
  const names = namesakes.map(({ name }) => name).join(', ');
  return `has workflows of its own named ${names}, as Perdure does. Rename yours, or give Perdure a queue of its own with createWorker.`;
}
