import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import proto from '@temporalio/proto';
import { expect, inject, test } from 'vitest';
import { z } from 'zod';
import { defineTool } from '../../src/index.js';
import { agent, labelsIn } from '../support/agent.js';
import { cli, inRepository } from '../support/cli.js';
import { bash, call, echo, latch, OPUS, steps, together } from '../support/scripts.js';

test('a job of several steps changes files, answers, and can be read in the UI', async () => {
  const a = await agent({
    script: steps(
      { thinking: 'Plan.', ...call('Write', { file_path: 'src/a.txt', content: 'one\ntwo\n' }) },
      call('Edit', { file_path: 'src/a.txt', old_string: 'two', new_string: 'three' }),
      bash('cd src'),
      bash('cat a.txt'),
      echo,
    ),
  });
  const result = await a.run('Make a.txt', { model: OPUS });

  expect(result).toMatchObject({ outcome: 'answered', text: 'one\nthree\n', model: OPUS, steps: 5, recoveries: [] });
  expect(result.costUsd).toBeGreaterThan(0);
  expect(a.read('src/a.txt')).toBe('one\nthree\n');
  expect(a.requests.at(-1).body.messages[1].content[0]).toMatchObject({ type: 'thinking', thinking: 'Plan.' });
  expect(labelsIn(await a.histories())).toEqual(expect.arrayContaining([`${OPUS} · 16,384 max`, 'Bash: cat a.txt']));
  expect(await (await a.handle.describe()).staticSummary()).toBe('Make a.txt');
  expect(await a.client.status(a.id)).toMatchObject({ state: 'finished', lastResult: { text: result.text } });
});

test('read-only calls of one reply run together, and their results keep their order', async () => {
  const second = latch();
  const meet = defineTool({
    name: 'Meet',
    description: 'The first call ends only once the second has.',
    input: z.object({ n: z.number() }),
    readOnly: true,
    run: async ({ n }) => `call ${n}${(await (n === 1 ? second.opened : second.open())) ?? ''}`,
  });
  const a = await agent({
    script: steps(together(call('Meet', { n: 1 }), call('Meet', { n: 2 })), echo),
    worker: { tools: [meet] },
  });
  expect((await a.run()).text).toBe('call 1\ncall 2');
});

test('an unknown tool, bad input and a throwing tool each give an error result', async () => {
  const boom = defineTool({
    name: 'Boom',
    description: 'Throws.',
    input: z.object({}),
    run: () => Promise.reject(new Error('It broke.')),
  });
  const a = await agent({
    script: steps(together(call('Nope'), call('Read', { file_path: 3 }), call('Boom')), 'Done.'),
    worker: { tools: [boom] },
  });
  expect((await a.run()).text).toBe('Done.');
  expect(a.requests[1].results).toMatchObject([
    { isError: true, text: expect.stringContaining('no tool named Nope') },
    { isError: true, text: expect.stringContaining('file_path') },
    { isError: true, text: 'It broke.' },
  ]);
});

test('input that only a worker can judge fails the workflow at once and names the field', async () => {
  const a = await agent({});
  for (const [field, value] of Object.entries({ workspace: a.home, outputSchema: { type: 'nothing' } })) {
    const options = { workflowId: a.id, taskQueue: a.taskQueue, args: [{ prompt: 'Hi', [field]: value }] };
    await expect(a.client.temporal.workflow.execute('agentSession', options)).rejects.toMatchObject({
      cause: { type: 'InvalidInput', message: expect.stringContaining(field) },
    });
  }
});

test('a tool result of 3 MB and a reply of 3 MB each go by reference, once', async () => {
  const long = 'A'.repeat(3_000_000);
  const a = await agent({
    script: steps(bash('echo x >> count; head -c 3000000 /dev/zero | tr "\\0" y'), {
      text: long,
      stream: { chunk: 100_000 },
    }),
    endpoint: { countTokens: (text) => Math.ceil(text.length / 1000) },
  });
  expect((await a.run()).text === long).toBe(true);
  expect(await a.handle.result()).toMatchObject({ truncated: true, textRef: expect.stringMatching(/^data_/) });
  expect([a.read('count'), a.requests.length]).toEqual(['x\n', 2]);
});

test('800 KB of context stays out of history', async () => {
  const a = await agent({
    script: ({ step }) => (step < 10 ? call('LS') : 'Done.'),
    config: { context: { summariseAt: 900_000, clearing: false } },
  });
  await a.run('x '.repeat(400_000));
  expect(a.requests.at(-1).inputTokens).toBeGreaterThan(200_000);
  expect((await a.handle.describe()).historySize).toBeLessThan(60_000);
});

test('the API key reaches neither history, the store, a tool nor the model', async () => {
  const key = process.env.ANTHROPIC_API_KEY;
  const a = await agent({
    files: { 'leak.txt': `key=${key}\n` },
    script: steps(bash('env; cat leak.txt'), call('Read', { file_path: 'leak.txt' }), {
      error: { status: 401, message: `Bad key ${key}` },
    }),
  });
  expect(await a.fail()).toMatchObject({ error: 'authentication_failed', error_details: 'Bad key [redacted]' });

  const stored = readdirSync(a.home, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const history = Buffer.from(
    proto.temporal.api.history.v1.History.encode(await a.handle.fetchHistory()).finish(),
  ).toString();
  expect(history).toContain('Bad key [redacted]');
  const everything = [
    history,
    ...stored.map((entry) => readFileSync(join(entry.path, entry.name))),
    a.requests.at(-1).text,
  ];
  expect(everything.join()).not.toContain(key);
  expect(a.requests[1].results[0].text).not.toContain('ANTHROPIC');
});

test('a bare Temporal client and the temporal CLI can start sessions on `perdure worker`', async () => {
  const c = await cli({ script: ({ lastText }) => `You said: ${lastText}` });
  await c.worker();
  const example = await c.launch(process.execPath, [inRepository('examples/temporal-client.mjs'), 'Hello', c.queue])
    .done;
  expect(example).toMatchObject({ code: 0, stdout: 'You said: Hello\n' });

  const { address, binary } = inject('temporal');
  const flags = ['--address', address, '--type', 'agentSession', '--task-queue', c.queue, '--workflow-id', c.id];
  const viaCli = await c.launch(binary, [
    'workflow',
    'execute',
    ...flags,
    '--input',
    '{"prompt":"Hi"}',
    '--output',
    'json',
  ]).done;
  expect(JSON.parse(viaCli.stdout).result.text).toBe('You said: Hi');
  expect(c.exists(`workspaces/${c.id}`)).toBe(true);
});
