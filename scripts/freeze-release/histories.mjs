// Histories of workflows that are still running, one file for each moment at which an upgrade may find a session.
import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { bash, byPrompt, call, delegate } from './replies.mjs';
import { until } from './until.mjs';

const script = byPrompt({
  'Stream.': [call('LS'), { text: 'This answer never comes to its end.', stream: { chunk: 4, fault: 'pings' } }],
  'Wait.': [bash('touch started; until [ -e go ]; do sleep 0.05; done'), 'Done.'],
  'Build.': [bash('make first'), bash('make again'), 'Built.'],
  'Delegate.': [delegate('Answer.'), delegate('Build.'), 'Delegated.'],
  'Delegate and go on.': [delegate('Stream.', { run_in_background: true }), 'It is under way.'],
  'Answer.': [call('LS'), 'An answer.'],
  'Roll over.': [...Array(6).fill(call('LS')), 'Rolled.'],
});

const permissions = { defaultMode: 'bypassPermissions', ask: ['Bash(make *)'], approvalTimeoutSeconds: 3600 };

export async function record(rig, folder) {
  const { historyToJSON } = rig.require('@temporalio/common/lib/proto-utils');
  const plain = await rig.agent('histories', script, { permissions });
  const rolling = await rig.agent('rolling', script, { permissions, worker: { rolloverEvents: 40 } });
  const { client } = plain;

  const send = (id, text, agent = plain) =>
    agent.client.send(id, text, { input: { workspace: '.', idleTimeout: 3600 } });
  const start = (sessionId, prompt) => client.start({ prompt, workspace: '.' }, { sessionId });
  const reach = (id, state) => until(async () => (await client.status(id)).state === state);
  const approval = (id) => until(async () => (await client.status(id)).pendingApprovals[0]);
  async function streaming(id) {
    for await (const event of client.events(id)) if (event.type === 'delta') return;
    assert.fail(`${id} ended without streaming.`);
  }

  const moments = {
    async 'in-a-stream'(id) {
      await start(id, 'Stream.');
      await streaming(id);
    },
    async 'in-a-command'(id) {
      await start(id, 'Wait.');
      await until(() => existsSync(join(plain.workspace, 'started')));
      await send(id, 'Answer.');
    },
    async 'at-an-approval'(id) {
      await start(id, 'Build.');
      const first = await approval(id);
      await client.approve(id, { id: first.id, allow: false, reason: 'Not yet.' });
      await until(async () => (await approval(id)).id !== first.id);
    },
    async 'with-a-subagent'(id) {
      await start(id, 'Delegate.');
      await approval(id);
    },
    async 'with-a-background-subagent'(id) {
      await start(id, 'Delegate and go on.');
      await reach(id, 'awaiting_subagents');
      const [{ session }] = (await client.status(id)).subagents;
      await streaming(session);
    },
    async idle(id) {
      await client.result(await send(id, 'Answer.'));
      await reach(id, 'idle');
    },
    async 'after-a-continue-as-new'(id) {
      await rolling.client.result(await send(id, 'Roll over.', rolling));
      await send(id, 'Build.', rolling);
      await approval(id);
      assert((await runsOf(id)).length > 1, 'The workflow did not continue as new.');
    },
  };

  /** Oldest first. */
  async function runsOf(workflowId, runId) {
    const history = await client.temporal.workflow.getHandle(workflowId, runId).fetchHistory();
    const earlier = history.events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId;
    return [...(earlier ? await runsOf(workflowId, earlier) : []), { workflowId, history }];
  }

  try {
    for (const [id, bringAbout] of Object.entries(moments)) {
      await bringAbout(id);
      const runs = await runsOf(id);
      for (const event of runs.flatMap(({ history }) => history.events)) {
        const child = event.childWorkflowExecutionStartedEventAttributes?.workflowExecution.workflowId;
        if (child) runs.push(...(await runsOf(child)));
      }
      assert.equal((await client.temporal.workflow.getHandle(id).describe()).status.name, 'RUNNING');
      const json = runs.map(({ workflowId, history }) => ({ workflowId, history: JSON.parse(historyToJSON(history)) }));
      writeFileSync(join(folder, `${id}.json`), `${JSON.stringify(json).replaceAll(`@${hostname()}`, '@host')}\n`);
    }
  } finally {
    // A command outlives its worker, so it has to be let go.
    writeFileSync(join(plain.workspace, 'go'), '');
  }
  await client.result('in-a-command');
  assert.deepEqual([...plain.endpoint.rejections, ...rolling.endpoint.rejections], []);
  await Promise.all([plain.stop(), rolling.stop()]);
}
