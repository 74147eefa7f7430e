// node worker.mjs BUNDLE [QUEUE]. Without a queue it only builds the bundle.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { createAnthropic } from '@ai-sdk/anthropic';
import { AiSdkPlugin } from '@temporalio/ai-sdk';
import { bundleWorkflowCode, NativeConnection, Worker } from '@temporalio/worker';

const [codePath, taskQueue] = process.argv.slice(2);
const plugins = [
  new AiSdkPlugin({ modelProvider: createAnthropic({ baseURL: `${process.env.ANTHROPIC_BASE_URL}/v1` }) }),
];

if (taskQueue) {
  const connection = await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS });
  const activities = { bash: async ({ command }) => (await promisify(execFile)('bash', ['-c', command])).stdout };
  await (await Worker.create({ connection, taskQueue, plugins, activities, workflowBundle: { codePath } })).run();
} else {
  const workflowsPath = fileURLToPath(new URL('workflows.js', import.meta.url));
  writeFileSync(codePath, (await bundleWorkflowCode({ workflowsPath, plugins })).code);
}
