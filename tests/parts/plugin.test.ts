import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { bundleWorkflowCode, DefaultLogger } from '@temporalio/worker';
import { expect, test } from 'vitest';
import { PerdurePlugin } from '../../src/index.js';
import { inRepository } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const ENTRY = JSON.stringify(inRepository('dist/workflow.js'));

async function bundle(text: string, plugins = [new PerdurePlugin()]) {
  const folder = scratch({ 'workflows.js': text });
  symlinkSync(inRepository('node_modules'), join(folder, 'node_modules'));
  return bundleWorkflowCode({
    workflowsPath: join(folder, 'workflows.js'),
    plugins,
    logger: new DefaultLogger('ERROR'),
  });
}

test('a workflow that only starts sessions bundles neither our workflows nor zod', async () => {
  const { code } = await bundle(`import { startSession } from ${ENTRY}; export const go = () => startSession({});`, []);
  const modules = code.match(/^(\/\*\*\*\/ )?"\.[^"]*\.js"/gm).join('\n');
  expect(modules).toContain('dist/parent/child-session.js');
  expect(modules).not.toMatch(/dist\/workflows\/|\/zod\//);
});

test('a workflows file that lacks ours, or has a namesake, is refused as it is bundled', async () => {
  await expect(bundle('export async function go() {}')).rejects.toThrow(/does not export agentSession.*Add: export \*/);
  await expect(bundle(`export * from ${ENTRY}; export async function backgroundJob() {}`)).rejects.toThrow(
    'has workflows of its own named backgroundJob,',
  );
});

/** Enough of a connection for a worker that never polls. */
function workerOptions(activities: object) {
  const connection = { workflowService: {}, plugins: [], withDeadline: () => Promise.reject(new Error('No server.')) };
  return { taskQueue: 'theirs', connection, activities, shutdownGraceTime: 5 };
}
const plugin = () => new PerdurePlugin({ configFile: false, config: { logLevel: 'silent' } });

test("the plugin adds its activities, and leaves the worker's own and its settings as they were", async () => {
  const given = workerOptions({ greet: async () => 'Hi.' });
  expect(await plugin().configureWorker(given)).toEqual({
    ...given,
    activities: expect.objectContaining({ ...given.activities, callModel: expect.any(Function) }),
    interceptors: { activity: [] },
  });
});

test('an activity that has the name of one of ours is refused', async () => {
  const given = workerOptions({ runTool() {}, greet() {}, announce() {} });
  await expect(plugin().configureWorker(given)).rejects.toThrow('already has activities named runTool, announce,');
});
