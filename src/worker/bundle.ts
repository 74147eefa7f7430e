import { fileURLToPath } from 'node:url';
import type { DataConverter } from '@temporalio/common';
import { bundleWorkflowCode, DefaultLogger, type WorkflowBundleOption } from '@temporalio/worker';

const inDist = (path: string): string => fileURLToPath(new URL(`../../dist/${path}`, import.meta.url));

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
    workflowsPath: inDist('workflows/index.js'),
    // Loaded once for all workflows. Each would otherwise pay for its own copy, in time and memory.
    preloadModules: ['zod'],
    logger: new DefaultLogger('ERROR'),
  });
  return code;
}
