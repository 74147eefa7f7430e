// A project that has its own copies of zod and of the Temporal and Anthropic SDKs. The model is scripted.
// Compile it, and give it the address of a Temporal server. `zod3` is an alias: npm install zod3@npm:zod@3
import assert from 'node:assert/strict';
import Anthropic from '@anthropic-ai/sdk';
import { Client, Connection } from '@temporalio/client';
import { NativeConnection } from '@temporalio/worker';
import { connect, createWorker, defineTool } from 'perdure';
import { startScriptedEndpoint } from 'perdure/testing';
import { z } from 'zod';
import { z as zod3 } from 'zod3';

const double = defineTool({
  name: 'Double',
  description: 'Doubles a number.',
  input: z.object({ n: z.number().describe('Any number.') }),
  readOnly: true,
  run: ({ n }) => n * 2,
});

const shout = defineTool({
  name: 'Shout',
  description: 'Puts a text in capitals.',
  input: zod3.object({ text: zod3.string().describe('Any text.') }),
  readOnly: true,
  run: ({ text }) => text.toUpperCase(),
});

const calls = [
  { name: 'Double', input: { n: 21 } },
  { name: 'Shout', input: { text: 'hello' } },
];
const endpoint = await startScriptedEndpoint({
  script: ({ results }) => (results.length === 0 ? { calls } : results.map(({ text }) => text).join(' ')),
});

const address = process.argv[2];
const connection = await NativeConnection.connect({ address });
const anthropic = new Anthropic({ baseURL: endpoint.url, apiKey: 'dummy' });
const worker = await createWorker({ anthropic, connection, tools: [double, shout] });
const running = worker.run();
const temporal = new Client({ connection: await Connection.connect({ address }) });
const client = await connect({ temporal });
try {
  const result = await client.result(await client.start({ prompt: 'Go.', workspace: process.cwd() }));
  assert.equal(result.text, '42 HELLO');
  assert.match(JSON.stringify(endpoint.requests[0]?.body), /Any number\..*Any text\./);
} finally {
  worker.shutdown();
  await running;
  await Promise.all([client.close(), temporal.connection.close(), connection.close(), endpoint.close()]);
}
