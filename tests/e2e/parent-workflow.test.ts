import { bundleWorkflowCode, DefaultLogger, NativeConnection, Worker } from '@temporalio/worker';
import { pino } from 'pino';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { connect, PerdurePlugin } from '../../src/index.js';
import { stampOf } from '../../src/system/processes.js';
import { logTemporalTo } from '../../src/worker/logger.js';
import { inRepository } from '../support/cli.js';
import { collector } from '../support/collector.js';
import { ownPostgres } from '../support/databases.js';
import { place } from '../support/place.js';
import { bash, call, echo, GATE, PATIENTLY, steps, uniqueId } from '../support/scripts.js';

logTemporalTo(pino({ level: 'silent' }));

let workflowBundle;
beforeAll(async () => {
  const workflowsPath = inRepository('tests/support/parent-workflows.ts');
  workflowBundle = await bundleWorkflowCode({
    workflowsPath,
    plugins: [new PerdurePlugin()],
    logger: new DefaultLogger('ERROR'),
  });
});

/** A worker of the user's, which has the plugin. Each prompt has a script of its own. */
async function application(scripts, more = {}) {
  const here = await place({
    script: (request) => scripts[request.body.messages[0].content[0].text](request),
    config: { permissions: { defaultMode: 'default' }, checkpoints: { enabled: false } },
    env: more,
  });
  const { env, workspace } = here;
  const [id, taskQueue] = [uniqueId(), uniqueId('queue')];
  const connection = await NativeConnection.connect({ address: env.TEMPORAL_ADDRESS });
  const worker = await Worker.create({
    connection,
    taskQueue,
    workflowBundle,
    activities: { decide: async (label: string) => !label.includes('forbidden') },
    maxHeartbeatThrottleInterval: 500,
    plugins: [
      new PerdurePlugin({ env, configFile: false, config: { ...here.config, worker: { roots: [workspace] } } }),
    ],
  });
  const running = worker.run();
  const client = await connect({ env, configFile: false });
  onTestFinished(async () => {
    worker.shutdown();
    await running;
    await Promise.all([connection.close(), client.close()]);
  });
  const args = [Object.keys(scripts), { workspace }, id];
  const parent = await client.temporal.workflow.start('fanOut', { workflowId: id, taskQueue, args });
  return { ...here, id, client, parent };
}

test('a workflow runs several sessions at once, settles what they ask, and gets typed results', async () => {
  const sink = await collector();
  const report = (request) => JSON.stringify({ said: echo(request) });
  const { id, parent } = await application(
    {
      allow: steps(bash('touch made; echo made'), report),
      deny: steps(bash('touch forbidden'), report),
      ask: steps(call('AskUserQuestion', { questions: [{ question: 'Which colour?' }] }), report),
      stop: steps(bash('touch never')),
      fail: () => 'No JSON.',
    },
    sink.env,
  );
  expect(await parent.result()).toEqual([
    expect.stringMatching(/^made/),
    expect.stringMatching(/denied|refused/),
    expect.stringContaining('Blue'),
    'interrupted',
    'invalid_request',
  ]);
  const traced = () => sink.spans().map(({ attributes }) => attributes['gen_ai.conversation.id']);
  await vi.waitFor(() => expect(traced()).toContain(`${id}-allow`), PATIENTLY);
});

test("cancelling the parent stops its session's command, which runs on the host's own queue", async (context) => {
  const postgres = await ownPostgres(context);
  const { id, client, parent, lineIn } = await application(
    { run: steps(bash(`echo $$ > pid; ${GATE}`)) },
    { PERDURE_STORE_URL: postgres.url },
  );
  const pid = Number(await lineIn('pid'));
  await parent.cancel();

  const child = client.temporal.workflow.getHandle(`${id}-run`);
  await expect(child.result()).rejects.toMatchObject({ cause: { name: 'CancelledFailure' } });
  await vi.waitFor(async () => expect(await stampOf(pid)).toBeUndefined(), PATIENTLY);
});
