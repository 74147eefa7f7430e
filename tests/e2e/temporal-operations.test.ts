import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { cli, inRepository } from '../support/cli.js';
import { collector } from '../support/collector.js';
import { freePort } from '../support/loopback.js';
import { bash, call, echo, GATE, SONNET, steps } from '../support/scripts.js';

const [TRACE, SPAN] = ['a'.repeat(32), 'b'.repeat(16)];

async function clientFor({ env, queue }, more = {}) {
  const client = await connect({ env: { ...env, ...more }, taskQueue: queue, configFile: false });
  onTestFinished(() => client.close());
  return client;
}

test("a session is one trace under its caller's, through a crash, rollovers and a subagent", async () => {
  const sink = await collector();
  const parent = steps(bash(`echo > began; ${GATE}`), call('Agent', { description: 'Help', prompt: 'Help.' }), echo);
  const c = await cli({
    env: sink.env,
    config: { worker: { rolloverEvents: 30, heartbeatSeconds: 3 } },
    script: (request) => (request.body.system[0].text.includes('You are a subagent') ? 'Helped.' : parent(request)),
  });
  const first = await c.worker();
  const client = await clientFor(c, { TRACEPARENT: `00-${TRACE}-${SPAN}-01` });
  const receipt = await client.send(c.id, 'A private prompt.', { input: { workspace: c.workspace } });
  await c.lineIn('began');
  await first.kill();
  c.write('go');
  const http = `127.0.0.1:${await freePort()}`;
  const second = await c.worker(['--http', http]);
  await client.result(c.id);
  expect((await client.temporal.workflow.getHandle(c.id).describe()).runId).not.toBe(receipt.runId);

  const metrics = await (await fetch(`http://${http}/metrics`)).text();
  expect(metrics).toMatch(/^perdure_turns_total.*^temporal_workflow_completed/ms);

  await second.kill('SIGTERM');
  const spans = sink.spans();
  const under = (id: string) =>
    spans
      .filter(({ traceId, parentSpanId }) => traceId === TRACE && parentSpanId === id)
      .flatMap(({ name, spanId }) => [name, ...under(spanId).map((inner) => `${name} > ${inner}`)]);
  const [turn, chat] = ['invoke_agent perdure', `chat ${SONNET}`];
  const inTurn = [chat, chat, chat, 'execute_tool Bash', 'execute_tool Agent', turn, `${turn} > ${chat}`];
  expect(under(SPAN).sort()).toEqual([turn, ...inTurn.map((name) => `${turn} > ${name}`)].sort());
  expect(spans).toHaveLength(8);
  expect(spans.at(-1).attributes).toMatchObject({
    'gen_ai.conversation.id': c.id,
    'gen_ai.usage.output_tokens': c.endpoint.totals.output_tokens,
  });
  expect(JSON.stringify(spans)).not.toContain('private');
});

test('the command line follows a profile, and a converter module hides even failures', async () => {
  const c = await cli({
    script: () => bash('true'),
    files: {
      'converter.mjs': `
        import { fileURLToPath } from 'node:url';
        const flip = async (payloads) => payloads.map((payload) => ({ ...payload, data: payload.data?.toReversed() }));
        export const dataConverter = {
          payloadCodecs: [{ encode: flip, decode: flip }],
          failureConverterPath: fileURLToPath(new URL('./failures.cjs', import.meta.url)),
        };`,
      'failures.cjs': `
        const { DefaultFailureConverter } = require(${JSON.stringify(require.resolve('@temporalio/common'))});
        exports.failureConverter = new DefaultFailureConverter({ encodeCommonAttributes: true });`,
    },
  });
  c.write('temporal.toml', `[profile.prod]\naddress = "${c.env.TEMPORAL_ADDRESS}"`);
  const env = {
    TEMPORAL_ADDRESS: undefined,
    TEMPORAL_PROFILE: 'prod',
    TEMPORAL_CONFIG_FILE: 'temporal.toml',
    PERDURE_DATA_CONVERTER: 'converter.mjs',
  };
  const { stderr } = await c.exec(['run', '--session', c.id, '--max-steps', '1', 'A private prompt.'], { env });
  expect(stderr).toContain('max_steps');

  const { events } = await (await clientFor(c)).temporal.workflow.getHandle(c.id).fetchHistory();
  const [input] = events[0].workflowExecutionStartedEventAttributes.input.payloads;
  expect(Buffer.from(input.data).toString()).not.toContain('private');
  expect(events.at(-1).workflowExecutionFailedEventAttributes.failure.message).toBe('Encoded failure');
});

test("the library passes Temporal's options on, and leaves SIGTERM to stop a worker of one's own", async () => {
  const c = await cli({ script: ['Done.'] });
  const program = c.launch(process.execPath, [inRepository('tests/support/two-workers.mjs'), c.queue]);
  await program.said(/Both are running/);

  const client = await clientFor(c);
  const attribute = { key: { name: 'PerdureFailure', type: 'KEYWORD' }, value: 'none' } as const;
  const options = { priority: { priorityKey: 1 }, memo: { order: 7 }, typedSearchAttributes: [attribute] };
  await client.start({ prompt: 'Go.' }, { sessionId: c.id, ...options });
  await client.result(c.id);
  const handle = client.temporal.workflow.getHandle(c.id);
  const { events } = await handle.fetchHistory();
  expect(await handle.describe()).toMatchObject({ priority: { priorityKey: 1 }, memo: { order: 7 } });
  expect(events[0].workflowExecutionStartedEventAttributes.searchAttributes.indexedFields).toHaveProperty(
    'PerdureFailure',
  );
  expect(
    events.find((event) => event.activityTaskStartedEventAttributes).activityTaskStartedEventAttributes.identity,
  ).toBe('ours too');

  const { code, stdout } = await program.kill('SIGTERM');
  expect([code, stdout]).toEqual([0, expect.stringMatching(/Intercepted callModel.*Both have stopped/s)]);
});
