import { fileURLToPath } from 'node:url';
import type { DataConverter } from '@temporalio/common';
import { bundleWorkflowCode, DefaultLogger, type WorkflowBundleOption } from '@temporalio/worker';

const inDist = (path: string): string => fileURLToPath(new URL(`../../dist/${path}`, import.meta.url));

const WORKFLOWS = inDist('workflows/index.js');
export const PREBUILT_BUNDLE = inDist('workflow-bundle.js');

type Converters = Pick<DataConverter, 'payloadConverterPath' | 'failureConverterPath'>;

/** A payload or failure converter runs inside workflows, so an operator's own calls for a new bundle. */
export async function workflowBundle({
  payloadConverterPath,
  failureConverterPath,
}: Converters = {}): Promise<WorkflowBundleOption> {
  if (!payloadConverterPath && !failureConverterPath) return { codePath: PREBUILT_BUNDLE };
  return { code: await bundleWorkflows({ payloadConverterPath, failureConverterPath }) };
}

export async function bundleWorkflows(converters: Converters = {}): Promise<string> {
  const { code } = await bundleWorkflowCode({
    ...converters,
    workflowsPath: WORKFLOWS,
    // Loaded once for all workflows. Each would otherwise build its own schemas, in about 1 MiB.
    preloadModules: [WORKFLOWS],
    // Temporal freezes what a preloaded module exports, and a frozen schema cannot parse. As one module, none is exported.
    webpackConfigHook: (config) => ({
      ...config,
      optimization: { ...config.optimization, concatenateModules: true, usedExports: true, sideEffects: true },
    }),
    logger: new DefaultLogger('ERROR'),
  });
  return code;
}
