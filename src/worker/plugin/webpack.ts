/** What the plugin does while the user's workflows are bundled. */
import { dirname } from 'node:path';
import type { BundleOptions } from '@temporalio/worker';
import { ConfigError } from '../../config/loaded.js';
import { WORKFLOW_TYPES } from '../../workflows/interceptors.js';
import { DIST, WORKFLOWS } from '../bundle.js';

// Webpack is a dependency of the SDK's and not of ours, so its types are reached through the SDK's.
type WebpackConfig = ReturnType<NonNullable<BundleOptions['webpackConfigHook']>>;
type WebpackPlugin = Extract<NonNullable<WebpackConfig['plugins']>[number], (compiler: never) => void>;
type Compilation = ReturnType<Parameters<WebpackPlugin>[0]['newCompilation']>;

/**
 * Gives our code the project's copy of the SDK, where npm has installed two. Each copy keeps track of cancellation scopes
 * by itself, so with both in one bundle a cancellation would be lost.
 */
export function shareSdk(workflowsPath: string): WebpackPlugin {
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
export function checkExports(workflowsPath: string): WebpackPlugin {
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
