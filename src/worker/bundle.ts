/** The workflow code, as a worker takes it: prebuilt where that can be, since webpack takes seconds. */
import { fileURLToPath } from 'node:url';
import type { WorkerOptions, WorkflowBundleOption } from '@temporalio/worker';

const inDist = (path: string): string => fileURLToPath(new URL(`../../dist/${path}`, import.meta.url));

export const WORKFLOWS = inDist('workflows/index.js');
export const INTERCEPTORS = inDist('workflows/interceptors.js');
export const PREBUILT_BUNDLE = inDist('workflow-bundle.js');

const BUNDLER_OPTIONS: WorkerOptions['bundlerOptions'] = {
  // Loaded once for all workflows. Each would otherwise build its own schemas, in about 1 MiB.
  preloadModules: [WORKFLOWS],
  // Temporal freezes what a preloaded module exports, and a frozen schema cannot parse. As one module, none is exported.
  webpackConfigHook: (config) => ({
    ...config,
    optimization: { ...config.optimization, concatenateModules: true, usedExports: true, sideEffects: true },
  }),
};

/** Converters, workflow interceptors and plugins can all put code inside workflows, which calls for a new bundle. */
export function withWorkflows(options: WorkerOptions): WorkerOptions {
  const { dataConverter, interceptors, plugins = [], connection } = options;
  const modules = interceptors?.workflowModules ?? [];
  const additions = [
    dataConverter?.payloadConverterPath,
    dataConverter?.failureConverterPath,
    ...modules,
    ...plugins,
    ...(connection?.plugins ?? []),
  ];
  if (!additions.some(Boolean)) return { ...options, workflowBundle: workflowBundle() };
  return {
    ...options,
    workflowsPath: WORKFLOWS,
    bundlerOptions: BUNDLER_OPTIONS,
    interceptors: { ...interceptors, workflowModules: [INTERCEPTORS, ...modules] },
  };
}

export function workflowBundle(): WorkflowBundleOption {
  return { codePath: PREBUILT_BUNDLE };
}

export async function bundleWorkflows(): Promise<string> {
  const { bundleWorkflowCode, DefaultLogger } = await import('@temporalio/worker');
  const { code } = await bundleWorkflowCode({
    ...BUNDLER_OPTIONS,
    workflowsPath: WORKFLOWS,
    workflowInterceptorModules: [INTERCEPTORS],
    logger: new DefaultLogger('ERROR'),
  });
  return code;
}
