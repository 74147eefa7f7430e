// Histories of workflows, one file for each moment at which an upgrade may find a session. Between them they take every
// patched path of the release.
import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runParent } from './parent.mjs';
import { startPostgres } from './postgres.mjs';
import { ask, bash, byPrompt, call, delegate } from './replies.mjs';
import { until } from './until.mjs';

const prose = (words) => 'Some plain words. '.repeat(words / 3);
const results = [{ url: 'https://example.com/', title: 'A page', text: prose(1500) }];
const plans = byPrompt({
  'Stream.': [call('LS'), { text: 'This answer never comes to its end.', stream: { chunk: 4, fault: 'pings' } }],
  'Wait.': [bash('touch started; until [ -e go ]; do sleep 0.05; done'), 'Done.'],
  'Build.': [bash('make first'), bash('make again'), 'Built.'],
  'Delegate.': [delegate('Answer.'), delegate('Build.'), 'Delegated.'],
  'Delegate and go on.': [delegate('Stream.', { run_in_background: true }), 'It is under way.'],
  'Delegate to an alias.': [delegate('Build.', { model: 'opus' })],
  'Answer.': [call('LS'), 'An answer.'],
  'Roll over.': [...Array(6).fill(call('LS')), 'Rolled.'],
  'Look and build.': [...[...'abcdefgh'].map((pattern) => call('Glob', { pattern })), bash('make first')],
  'Sleep.': [call('Wait', { seconds: 7 * 86_400, reason: 'The build' })],
  'Ask twice.': [ask],
  'Write and build.': [bash('echo one > one'), bash('make first'), bash('make again')],
  'Write at length.': [prose(9000)],
  'Search.': [{ searches: [...[...'abcdefgh'].map((query) => ({ query, results })), { query: 'open' }] }, bash('make')],
  'Be overloaded.': [call('LS'), bash('make first')],
});
const script = (request) =>
  request.lastText === 'Be overloaded.' && request.model.includes('sonnet')
    ? { error: { status: 529 } }
    : plans(request);

const SETTINGS = {
  permissions: { defaultMode: 'acceptEdits', allow: ['Bash'], ask: ['Bash(make *)'], approvalTimeoutSeconds: 3600 },
  retry: { attempts: 1, coolDownSeconds: 0.001 },
};

/** Two patched paths are open only to a session that 0.1.0 opened, whose report knew of no date and no loss of a host. */
const openedByFirstRelease = () => ({
  inbound: {
    async execute(input, next) {
      const report = await next(input);
      if (report?.kind !== 'open') return report;
      return { ...report, workingSet: undefined, settings: { ...report.settings, mayLoseHost: undefined } };
    },
  },
});

export async function record(rig, folder) {
  const postgres = await startPostgres(rig);
  const agents = [];
  async function agent(name, settings, options) {
    agents.push(await rig.agent(name, script, { ...SETTINGS, ...settings }, options));
    return agents.at(-1);
  }
  const host = (name, taskQueue, worker, options) =>
    agent(
      name,
      { storeUrl: postgres.url, worker: { hostName: name, heartbeatSeconds: 3, ...worker } },
      { taskQueue, ...options },
    );
  const plain = await agent('histories');
  const rolling = await agent('rolling', { worker: { rolloverEvents: 40 } });
  const cramped = await agent('cramped', {
    web: { search: 'anthropic' },
    context: { summariseAt: 10_000, keepMessages: 1 },
  });
  const { client } = plain;
  const { workflow } = client.temporal;

  const send = (id, text, by = plain, input = {}) =>
    by.client.send(id, text, { input: { workspace: '.', idleTimeout: 3600, ...input } });
  const turn = async (id, text, by = plain, input = {}) => by.client.result(await send(id, text, by, input));
  const start = (sessionId, prompt, input) => client.start({ prompt, workspace: '.', ...input }, { sessionId });
  // A query fails before a session has begun, and while no worker has it.
  const status = (id, pick) => until(() => client.status(id).then(pick, () => false));
  const reach = (id, state) => status(id, (now) => now.state === state);
  const approval = (id, word = '') =>
    status(id, (now) => now.pendingApprovals.find(({ label }) => label.includes(word)));
  const deny = async (id) => client.approve(id, { id: (await approval(id)).id, allow: false, reason: 'Not yet.' });
  async function streaming(id) {
    for await (const event of client.events(id)) if (event.type === 'delta') return;
    assert.fail(`${id} ended without streaming.`);
  }
  /** Leaves a session with a call to run, and with no host but a new one. */
  async function loseHost(id, worker, options) {
    const lost = await host(`${id}-1`, id, worker, options);
    await lost.client.start({ prompt: 'Write and build.' }, { sessionId: id });
    await approval(id);
    await lost.stop();
    await host(`${id}-2`, id, worker);
    await deny(id);
  }

  /** Each brings its moment about. It returns the ids of the workflows to keep, unless that is only its own. */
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
      await deny(id);
      await approval(id, 'again');
    },
    async 'with-a-subagent'(id) {
      await start(id, 'Delegate.');
      await approval(id);
    },
    async 'with-a-background-subagent'(id) {
      await start(id, 'Delegate and go on.');
      const [{ session }] = await status(id, (now) => now.state === 'awaiting_subagents' && now.subagents);
      await streaming(session);
    },
    async idle(id) {
      await turn(id, 'Answer.');
      await reach(id, 'idle');
    },
    async 'after-a-continue-as-new'(id) {
      await turn(id, 'Roll over.', rolling);
      await send(id, 'Build.', rolling);
      await approval(id);
      assert((await rig.runsOf(client, id)).length > 1, 'The workflow did not continue as new.');
    },
    async 'on-an-alias'(id) {
      await start(id, 'Delegate to an alias.', { model: 'sonnet' });
      await approval(id);
    },
    async 'after-a-switch-to-an-alias'(id) {
      for (const text of ['Answer.', '/model opus', 'Answer.', '/model sonnet'])
        await turn(id, text, plain, { model: 'haiku' });
      await send(id, 'Build.');
      await approval(id);
    },
    async 'in-a-wait'(id) {
      await start(id, 'Sleep.');
      await reach(id, 'waiting');
    },
    async 'at-a-question'(id) {
      await start(id, 'Ask twice.');
      const first = await status(id, (now) => now.pendingQuestions[0]);
      await client.answer(id, 'North');
      await status(id, (now) => now.pendingQuestions.some((question) => question.id !== first.id));
    },
    async 'after-an-interrupt'(id) {
      const receipt = await send(id, 'Stream.');
      await streaming(id);
      await client.interrupt(id);
      await client.result(receipt);
      await reach(id, 'idle');
    },
    async 'near-a-limit'(id) {
      await start(id, 'Look and build.', { maxSteps: 10 });
      await approval(id);
    },
    async 'back-from-a-downgrade'(id) {
      await start(id, 'Be overloaded.');
      await approval(id);
    },
    async 'summarised-while-idle'(id) {
      await turn(id, 'Write at length.', cramped);
      await until(async () => (await cramped.client.transcript(id)).some(({ kind }) => kind === 'compaction'));
      await reach(id, 'idle');
    },
    async 'after-a-paused-search'(id) {
      await send(id, 'Search.', cramped);
      await approval(id);
    },
    async 'under-cron'(workflowId) {
      const args = [{ prompt: 'Look and build.', workspace: '.' }];
      await workflow.start('agentSession', { workflowId, taskQueue: 'rolling', args, cronSchedule: '@every 1s' });
      await approval(workflowId);
    },
    /** The news is what a subagent of a run that was reset would send. */
    async 'after-news-of-a-stray-subagent'(id) {
      await Promise.all([send(id, 'Build.'), send('stray', 'Build.')]);
      await Promise.all([approval(id), approval('stray')]);
      const { totals } = await client.status('stray');
      await workflow.getHandle(id).signal('subagentNews', { session: 'stray', totals, approvals: [] });
      await reach('stray', 'idle');
    },
    async 'refused-for-its-depth'(workflowId) {
      const outputSchema = Array.from({ length: 101 }).reduce((not) => ({ not }), {});
      const args = [{ prompt: 'Answer.', outputSchema: { type: 'object', ...outputSchema } }];
      await assert.rejects(workflow.execute('agentSession', { workflowId, taskQueue: 'histories', args }));
    },
    async 'after-a-move'(id) {
      await loseHost(id, { hostLostSeconds: 1 });
      await approval(id, 'again');
    },
    async 'opened-by-0.1.0-and-moved-by-order'(id) {
      await loseHost(id, {}, { interceptors: { activity: [openedByFirstRelease] } });
      await reach(id, 'awaiting_host');
      await agents.at(-1).client.move(id);
      await approval(id, 'again');
    },
    async 'in-a-chat'() {
      const memo = { module: fileURLToPath(new URL('samples/adapter.mjs', import.meta.url)), allowFrom: ['42'] };
      writeFileSync(join(plain.home, 'perdure.json'), JSON.stringify({ version: 1, channels: { custom: { memo } } }));
      await plain.serve(['--task-queue', 'histories']);
      await approval('chat@memo:lobby', 'again');
      const connection = await until(async () => {
        for await (const { workflowId } of workflow.list({ query: 'WorkflowType = "channelConnection"' }))
          return workflowId;
      });
      return ['chat@memo:lobby', 'histories.chat@memo:lobby', connection];
    },
    async 'as-a-child'(id) {
      agents.push(await runParent(rig, id));
    },
  };

  try {
    for (const [name, bringAbout] of Object.entries(moments)) {
      const ids = (await bringAbout(name)) ?? [name];
      const runs = (await Promise.all(ids.map((id) => rig.runsOf(client, id)))).flat();
      for (const event of runs.flatMap(({ history }) => history.events)) {
        const child = event.childWorkflowExecutionStartedEventAttributes?.workflowExecution.workflowId;
        if (child) runs.push(...(await rig.runsOf(client, child)));
      }
      const { status } = await workflow.getHandle(ids[0]).describe();
      assert.equal(status.name, name.startsWith('refused') ? 'FAILED' : 'RUNNING');
      writeFileSync(join(folder, `${name}.json`), `${JSON.stringify(runs)}\n`);
      console.error(`  ${name}`);
    }
  } finally {
    // A command outlives its worker, so it has to be let go.
    writeFileSync(join(plain.workspace, 'go'), '');
    await client.result('in-a-command');
    await Promise.all(agents.map(({ stop }) => stop()));
    await postgres.stop();
  }
  assert.deepEqual(
    agents.flatMap(({ endpoint }) => endpoint.rejections),
    [],
  );
}
