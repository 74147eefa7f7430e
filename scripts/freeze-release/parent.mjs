// The history of a user's workflow that has a session as its child. It holds our code too, from `perdure/workflow`.
import { cpSync, mkdtempSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ask, bash, byPrompt } from './replies.mjs';
import { until } from './until.mjs';

const SAMPLE = new URL('samples/workflows.js', import.meta.url);

export async function record(rig, folder) {
  const { client } = await runParent(rig, 'child');
  cpSync(SAMPLE, join(folder, 'workflows.js'));
  writeFileSync(join(folder, 'history.json'), `${JSON.stringify(await rig.runsOf(client, 'parent-of-child'))}\n`);
}

/** Runs the sample until its child waits for the approval that it leaves open. Returns the child's agent. */
export async function runParent(rig, id) {
  const script = byPrompt({ 'Ask and build.': [ask, bash('make first'), bash('make again')] });
  const agent = await rig.agent(id, script, { permissions: { defaultMode: 'default' } });
  const { client, env } = agent;

  const project = mkdtempSync(join(rig.folder, 'project-'));
  cpSync(SAMPLE, join(project, 'workflows.js'));
  symlinkSync(join(rig.build, 'node_modules'), join(project, 'node_modules'));
  const { NativeConnection, Worker } = rig.require('@temporalio/worker');
  const connection = await NativeConnection.connect({ address: env.TEMPORAL_ADDRESS });
  const taskQueue = `parent-of-${id}`;
  const webpackConfigHook = (config) => {
    config.resolve.alias['perdure/workflow'] = join(rig.build, 'dist/workflow.js');
    return config;
  };
  const workflowsPath = join(project, 'workflows.js');
  const worker = await Worker.create({ connection, taskQueue, workflowsPath, bundlerOptions: { webpackConfigHook } });
  await worker.runUntil(async () => {
    const parent = await client.temporal.workflow.start('release', {
      workflowId: taskQueue,
      taskQueue,
      args: [id, id],
    });
    await until(async () => (await client.status(id).catch(() => {}))?.pendingApprovals[0]?.label.includes('again'));
    await until(async () => (await parent.fetchHistory()).events.at(-1).workflowTaskCompletedEventAttributes);
  });
  await connection.close();
  return agent;
}
