// Sessions that were begun on an alias and wait for an approval: their histories, and the store as it was then. A test
// brings them back to life, and sees them end. `{root}` stands for the worker's root.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pack } from './probes/folder.mjs';
import { bash, byPrompt, call } from './replies.mjs';
import { anonymous } from './rig.mjs';
import { until } from './until.mjs';

const thought = (reply) => ({ thinking: 'Let me see.', ...reply });
const build = thought(bash('echo built > built'));
const script = byPrompt({
  'Build.': [thought(call('LS')), build],
  'Look and build.': [...[...'abcd'].map((pattern) => thought(call('Glob', { pattern }))), build],
});

export async function record(rig, folder) {
  const settings = { permissions: { defaultMode: 'default' }, worker: { rolloverEvents: 50 } };
  const { client, home, workspace, endpoint, stop } = await rig.agent('running', script, settings);
  const sessions = {};
  for (const [name, prompt] of Object.entries({ 'first-run': 'Build.', 'rolled-over': 'Look and build.' })) {
    const sessionId = `${name}-${rig.version}`;
    await client.start({ prompt, workspace: '.', model: 'sonnet' }, { sessionId });
    await until(async () => (await client.status(sessionId)).pendingApprovals[0]);
    const handle = client.temporal.workflow.getHandle(sessionId);
    await until(async () => {
      const { pendingActivities, pendingWorkflowTask } = (await handle.describe()).raw;
      return pendingActivities.length === 0 && !pendingWorkflowTask;
    });
    const runs = await rig.runsOf(client, sessionId);
    sessions[sessionId] = { model: endpoint.requests.at(-1).body.model, runs: runs.map(({ history }) => history) };
  }
  await stop();
  const store = pack(join(home, 'store'), (text) => anonymous(text).replaceAll(workspace, '{root}'));
  writeFileSync(join(folder, 'on-an-alias.json'), `${JSON.stringify({ sessions, store })}\n`);
}
