/** The workflow code, as a worker takes it: prebuilt where that can be, since webpack takes seconds. */
import { fileURLToPath } from 'node:url';
import type { BundleOptions, BundlerPlugin, WorkerOptions, WorkflowBundleOption } from '@temporalio/worker';

const inDist = (path: string): string => fileURLToPath(new URL(`../../dist/${path}`, import.meta.url));

export const DIST = inDist('');
export const WORKFLOWS = inDist('workflows/index.js');
export const INTERCEPTORS = inDist('workflows/interceptors.js');
export const PREBUILT_BUNDLE = inDist('workflow-bundle.js');

/** All that can put code of the operator's inside workflows. Any of it calls for a new bundle. */
type Additions = Pick<
  BundleOptions,
  'payloadConverterPath' | 'failureConverterPath' | 'workflowInterceptorModules' | 'plugins'
>;

/** A plugin can bring converters and interceptors of its own, so where there is one, the bundle is made after it. */
export async function withWorkflows(options: WorkerOptions): Promise<WorkerOptions> {
  const { plugins = [], connection } = options;
  if (plugins.length === 0 && !connection?.plugins?.length) return withBundle(options);
  return { ...options, plugins: [...plugins, { name: 'perdure-workflows', configureWorker: withBundle }] };
}

async function withBundle(options: WorkerOptions): Promise<WorkerOptions> {
  const { workflowModules, ...interceptors } = options.interceptors ?? {};
  const bundle = await workflowBundle({
    payloadConverterPath: options.dataConverter?.payloadConverterPath,
    failureConverterPath: options.dataConverter?.failureConverterPath,
    workflowInterceptorModules: workflowModules,
    plugins: options.plugins?.filter((plugin: BundlerPlugin) => plugin.configureBundler),
  });
  return { ...options, interceptors, workflowBundle: bundle };
}

export async function workflowBundle(additions: Additions = {}): Promise<WorkflowBundleOption> {
  const isPlain = Object.values(additions).every((addition) => !addition?.length);
  return isPlain ? { codePath: PREBUILT_BUNDLE } : { code: await bundleWorkflows(additions) };
}

export async function bundleWorkflows(additions: Additions = {}): Promise<string> {
  const { bundleWorkflowCode, DefaultLogger } = await import('@temporalio/worker');
  const { code } = await bundleWorkflowCode({
    ...additions,
    workflowsPath: WORKFLOWS,
    workflowInterceptorModules: [INTERCEPTORS, ...(additions.workflowInterceptorModules ?? [])],
    // Loaded once for all workflows. Each would otherwise build its own schemas, in about 1 MiB.
    preloadModules: [WORKFLOWS],
    // Temporal freezes what a preloaded module exports, and a frozen schema cannot parse. As one module, none is exported.
    webpackConfigHook: (config) => ({
      ...config,
      // Our package.json says that no module has side effects, and webpack would then drop the preloading.
      module: { ...config.module, rules: [...(config.module?.rules ?? []), { include: WORKFLOWS, sideEffects: true }] },
      optimization: { ...config.optimization, concatenateModules: true, usedExports: true, sideEffects: true },
    }),
    logger: new DefaultLogger('ERROR'),
  });
  return code;
}
