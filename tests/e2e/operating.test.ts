import { once } from 'node:events';
import { createServer } from 'node:http2';
import { NativeConnection, Worker } from '@temporalio/worker';
import { expect, onTestFinished, test } from 'vitest';
import { connect, createWorker } from '../../src/index.js';
import { hasWorker } from '../../src/system/pollers.js';
import { PREBUILT_BUNDLE } from '../../src/worker/bundle.js';
import { cli, inRepository } from '../support/cli.js';
import { callerOf, newSession, refusal, TOKENS } from '../support/http.js';
import { PATIENTLY } from '../support/scripts.js';

const many = <T>(count: number, make: () => Promise<T>) => Promise.all(Array.from({ length: count }, make));

test('a server with a 512 MB heap outlives many requests of the worst shapes, and refuses text that is not UTF-8', async () => {
  const c = await cli({ script: () => ({ text: 'Done.' }) });
  const env = { PERDURE_API_TOKEN: TOKENS.maria.token, NODE_OPTIONS: '--max-old-space-size=512' };
  const server = c.start(['serve', '--listen', '127.0.0.1:0', '--task-queue', c.queue], { env });
  const [, url] = await server.said(/Listening on (\S+)\n/);
  const api = callerOf(url);
  const post = (body: Buffer, path = newSession().path) =>
    fetch(`${url}${path}/messages`, {
      method: 'POST',
      headers: { Authorization: `Bearer ${TOKENS.maria.token}`, 'Content-Type': 'application/json' },
      body,
    }).then(async (response) => ({ status: response.status, body: await response.json() }));

  expect(await post(Buffer.from('{"text":"café"}', 'latin1'))).toMatchObject(refusal(400, 'invalid_request'));
  expect(await api.get('/v1/sessions/caf%E9')).toMatchObject(refusal(400, 'invalid_request'));
  expect(await post(Buffer.from('\ufeff{"text":"café"}'))).toMatchObject({ status: 200 });
  const objects = Buffer.from(`{"text":"x","attachments":[${'{},'.repeat(10_000_000)}{}]}`);
  expect(await post(objects)).toMatchObject(refusal(400, 'invalid_request'));

  // One character beyond Latin-1 doubles the size of the whole string.
  const long = Buffer.from(JSON.stringify({ id: 'm', text: `€${'word '.repeat(6_300_000)}` }));
  const answers = await many(8, () => post(long));
  expect(new Set(answers.map(({ body }) => body.error?.code))).toEqual(new Set([undefined, 'busy']));
  for (const { body } of answers.filter(({ status }) => status === 200))
    expect((await api.get(`/v1/sessions/${body.sessionId}/messages/m/result`)).body.outcome).toBe('answered');
  expect((await api.get('/readyz')).status).toBe(200);
});

test('a worker that takes no activities just now is a worker', async () => {
  const { env, queue } = await cli();
  const connection = await NativeConnection.connect({ address: env.TEMPORAL_ADDRESS });
  const client = await connect({ env, configFile: false });
  onTestFinished(async () => void (await Promise.all([connection.close(), client.close()])));
  const worker = await Worker.create({ connection, taskQueue: queue, workflowBundle: { codePath: PREBUILT_BUNDLE } });
  await worker.runUntil(async () => expect.poll(() => hasWorker(client.temporal, queue), PATIENTLY).toBe(true));
});

test('where Temporal refuses the key, commands and the library name it', async () => {
  const refusing = createServer((_request, response) => {
    response.stream.respond({ 'content-type': 'application/grpc', 'grpc-status': 16 }, { endStream: true });
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void refusing.close());
  await once(refusing, 'listening');
  const c = await cli();
  const address = `127.0.0.1:${refusing.address().port}`;
  const env = { ...c.env, TEMPORAL_ADDRESS: address, TEMPORAL_API_KEY: 'dummy-temporal-key', TEMPORAL_TLS: 'false' };
  const said = await Promise.all([
    ...['doctor', 'list'].map((name) => c.exec([name], { env }).then(({ stdout, stderr }) => stdout + stderr)),
    ...[connect, createWorker].map((open) => open({ env, configFile: false }).catch(({ message }) => message)),
  ]);
  for (const text of said) expect(text).toMatch(/refuses the API key.*TEMPORAL_API_KEY/s);
});

test('a pinned worker says which versioning behaviour to choose', async () => {
  const c = await cli();
  const deployment = {
    version: { deploymentName: c.queue, buildId: '1' },
    useWorkerVersioning: true,
    defaultVersioningBehavior: 'PINNED',
  };
  const options = { taskQueue: c.queue, workerDeploymentOptions: deployment, config: { logLevel: 'warn' } };
  const program = `(await import(${JSON.stringify(inRepository('dist/index.js'))})).createWorker(${JSON.stringify(options)})`;
  await c.launch(process.execPath, ['--input-type=module', '-e', program]).said(/Choose AUTO_UPGRADE/);
});
