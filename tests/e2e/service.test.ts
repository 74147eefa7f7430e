import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Anthropic from '@anthropic-ai/sdk';
import { Client } from '@temporalio/client';
import { beforeEach, expect, inject, onTestFinished, test, vi } from 'vitest';
import { connect, createWorker } from '../../src/index.js';
import { agent } from '../support/agent.js';
import { cli, jsonLines } from '../support/cli.js';
import { sharedPostgres } from '../support/databases.js';
import { freePort } from '../support/loopback.js';
import { place } from '../support/place.js';
import { scratch } from '../support/scratch.js';
import { bash, call, echo, GATE, latch, PATIENTLY, prose, SONNET, steps, uniqueId } from '../support/scripts.js';

const database = sharedPostgres();
let postgres;
beforeEach(async (context) => {
  postgres = await database(context);
});

/** Worker processes that share PostgreSQL and nothing of a home, as containers would. */
async function service(script, worker = {}) {
  const c = await cli({
    script,
    config: { checkpoints: { enabled: false }, worker: { heartbeatSeconds: 4, ...worker } },
    env: { PERDURE_STORE_URL: postgres.url },
  });
  const client = await connect({ env: c.env, taskQueue: c.queue, configFile: false });
  onTestFinished(() => client.close());
  const homes = {};
  function host(name: string, flags = []) {
    homes[name] ??= scratch();
    const env = { PERDURE_HOME: homes[name], PERDURE_HOST_NAME: name };
    return c.worker(['--config', join(c.home, 'perdure.json'), ...flags], { env });
  }
  return { ...c, client, host };
}

test('of two workers on a shared volume, one is killed for good amid 4 sessions, and all finish', async () => {
  const script = steps(
    bash(`echo first >> ledger; echo >> ../../begun; (cd ../..; ${GATE}); basename "$PWD"`),
    ({ results }) => call('Append', { file_path: 'ledger', content: `${results[0].text.trim()}\n` }),
    bash('cat ledger'),
    echo,
  );
  const s = await service(script, { sharedWorkspaces: true, maxConcurrentActivities: 3 });
  const [doomed] = await Promise.all([s.host('a'), s.host('b')]);
  const ids = Array.from({ length: 4 }, () => uniqueId());
  await Promise.all(ids.map((sessionId) => s.client.start({ prompt: 'Go.' }, { sessionId })));
  // Neither worker has room for all four commands, so the doomed one holds at least one.
  await vi.waitFor(() => expect(s.read('begun')).toHaveLength(4), PATIENTLY);
  await doomed.kill();
  s.write('go');

  const results = await Promise.all(ids.map((id) => s.client.result(id)));
  expect(results.map(({ text }) => text.trim())).toEqual(ids.map((id) => `first\n${id}`));
  expect([s.read('begun').length, s.requests.length]).toEqual([4, 16]);
});

test('tools go to the host that holds the workspace, and the session says so while that host is down', async () => {
  const s = await service(steps('Hello.', bash('echo $PERDURE_HOST_NAME > host; cat host'), echo));
  const a = await s.host('a');
  await s.client.result(await s.client.send(s.id, 'Hello.', { input: { workspace: '.' } }));
  await Promise.all([a.kill('SIGTERM'), s.host('b')]);

  const receipt = await s.client.send(s.id, 'Where are you?');
  const waiting = { state: 'awaiting_host', detail: expect.stringContaining(`${s.queue}@a`) };
  await vi.waitFor(async () => expect(await s.client.status(s.id)).toMatchObject(waiting), {
    ...PATIENTLY,
    interval: 500,
  });
  await s.host('a');
  expect((await s.client.result(receipt)).text.trim()).toBe('a');
});

test('SIGTERM drains: a stream may finish, and the next worker picks a running command up', async () => {
  const held = latch();
  const script = ({ text, step, results }) => {
    if (text.includes('Talk')) return held.opened.then(() => 'Said.');
    return step === 0 ? bash(`echo once >> ledger; ${GATE}; echo real`) : echo({ results });
  };
  const s = await service(script, { heartbeatSeconds: 600 });
  const old = await s.host('a');
  const receipts = await Promise.all(['Talk.', 'Work.'].map((prompt) => s.client.start({ prompt, workspace: '.' })));
  await Promise.all([s.requested(2), s.lineIn('ledger')]);
  const draining = old.kill('SIGTERM');
  await old.said(/STOPPING/);
  held.open();
  expect((await draining).code).toBe(0);
  await s.host('a');
  s.write('go');

  const results = await Promise.all(receipts.map((receipt) => s.client.result(receipt)));
  expect(results.map(({ text }) => text.trim())).toEqual(['Said.', 'real']);
  expect([s.read('ledger'), s.requests.length]).toEqual(['once\n', 3]);
});

test('a store that is away delays a session and fails readiness, and replay counts nothing twice', async () => {
  const http = `127.0.0.1:${await freePort()}`;
  const statusOf = async (path) => (await fetch(`http://${http}${path}`)).status;
  const metrics = async () => (await fetch(`http://${http}/metrics`)).text();
  const s = await service(steps(bash(`echo once >> ledger; ${GATE}; seq 9000`), prose(200)));
  const flags = ['--http', http, '--ladder', '100,1000'];
  const worker = await s.host('a', flags);
  expect(await Promise.all(['/healthz', '/readyz'].map(statusOf))).toEqual([200, 200]);
  const receipt = await s.client.start({ prompt: 'Go.', workspace: '.', idleTimeout: 600 }, { sessionId: s.id });
  await s.lineIn('ledger');

  onTestFinished(postgres.resume);
  await postgres.pause();
  s.write('go');
  await worker.said(/Activity failed/);
  expect(await Promise.all(['/healthz', '/readyz'].map(statusOf))).toEqual([200, 503]);
  await postgres.resume();
  expect([(await s.client.result(receipt)).text, s.read('ledger')]).toEqual([prose(200), 'once\n']);

  const counted = (await metrics()).split('\n');
  for (const line of [
    'perdure_escalations_total 1',
    'perdure_context_layer0_truncations_total 1',
    'perdure_context_window_exceeded_total 0',
    'perdure_tool_calls_total{tool="Bash",outcome="done"} 1',
    `perdure_model_request_seconds_count{model="${SONNET}"} 3`,
    `perdure_tokens_total{model="${SONNET}",kind="output"} ${s.endpoint.totals.output_tokens}`,
  ]) {
    expect(counted).toContain(line);
  }
  const { stderr } = await worker.kill('SIGTERM');
  expect(jsonLines(stderr).find(({ msg }) => msg === 'Model request')).toMatchObject({
    session: s.id,
    step: 1,
    attempt: 1,
  });
  expect(stderr).not.toContain(new URL(postgres.url).password);

  await s.host('a', flags);
  expect((await s.client.status(s.id)).lastResult.recoveries).toHaveLength(1);
  expect(await metrics()).toContain('perdure_escalations_total 0');
});

test('events and results outlast a database that is away as the workflow closes', async () => {
  const s = await agent({ script: steps('Done.'), env: { PERDURE_STORE_URL: postgres.url } });
  const receipt = await s.start('Go.');
  await s.handle.result();

  onTestFinished(postgres.resume);
  await postgres.pause();
  const lastEvent = async () => {
    let last;
    for await (const { type } of s.client.events(s.id)) last = type;
    return last;
  };
  const waits = Promise.all([lastEvent(), s.client.result(receipt)]);
  // A caller's own deadline still holds, and by then the others have met the outage too.
  await expect(s.client.result(receipt, { signal: AbortSignal.timeout(1000) })).rejects.toThrow('cannot be reached');
  await postgres.resume();
  expect(await waits).toMatchObject(['turn_end', { text: 'Done.' }]);
});

test('model calls can be capped', async () => {
  let [open, most] = [0, 0];
  const two = latch();
  const script = async () => {
    most = Math.max(most, ++open);
    if (open === 2) two.open();
    await two.opened.then(() => new Promise((resolve) => setTimeout(resolve, 200)));
    open--;
    return 'Done.';
  };
  const a = await agent({ script, config: { worker: { maxConcurrentModelCalls: 2 } } });
  const receipts = await Promise.all(Array.from({ length: 6 }, () => a.client.start({ prompt: 'Go.' })));
  await Promise.all(receipts.map((receipt) => a.client.result(receipt)));
  expect([most, a.requests.length]).toEqual([2, 6]);
});

test("an operator's own Anthropic client and data converter, in a namespace with no search attributes", async () => {
  const here = await place({ script: ['A private answer.'] });
  const { launch } = await cli();
  const { address, binary } = inject('temporal');
  const [namespace, taskQueue] = [uniqueId('namespace'), uniqueId('queue')];
  await launch(binary, ['operator', 'namespace', 'create', '--address', address, '--namespace', namespace]).done;
  const flip = async (payloads) => payloads.map((payload) => ({ ...payload, data: payload.data?.toReversed() }));
  const payloadConverterPath = join(here.home, 'converter.cjs');
  const common = JSON.stringify(require.resolve('@temporalio/common'));
  writeFileSync(payloadConverterPath, `exports.payloadConverter = require(${common}).defaultPayloadConverter;`);
  const dataConverter = { payloadConverterPath, payloadCodecs: [{ encode: flip, decode: flip }] };
  const env = { ...here.env, TEMPORAL_NAMESPACE: namespace, ANTHROPIC_API_KEY: '', ANTHROPIC_BASE_URL: '' };
  const options = { env, taskQueue, configFile: false as const };

  const plain = await connect(options);
  const { connection } = plain.temporal;
  await vi.waitFor(() => plain.temporal.workflow.count(), PATIENTLY);
  const anthropic = new Anthropic({ baseURL: here.endpoint.url, apiKey: 'dummy', defaultHeaders: { gateway: 'ours' } });
  const config = { ...here.config, worker: { roots: [here.workspace] } };
  const worker = await createWorker({ ...options, config, anthropic, dataConverter });
  const running = worker.run();
  const client = await connect({ ...options, temporal: new Client({ connection, namespace, dataConverter }) });
  onTestFinished(async () => {
    worker.shutdown();
    await Promise.all([running, client.close()]);
    await plain.close();
  });

  const { sessionId } = await client.start({ prompt: 'Go.' });
  expect((await client.result(sessionId)).text).toBe('A private answer.');
  expect(here.requests[0].headers.gateway).toBe('ours');
  const { events } = await plain.temporal.workflow.getHandle(sessionId).fetchHistory();
  const stored = events.at(-1).workflowExecutionCompletedEventAttributes.result.payloads[0].data;
  expect(Buffer.from(stored).toString()).toContain('.rewsna etavirp A');
  expect(await client.list()).toMatchObject([{ id: sessionId, state: 'answered' }]);
});
