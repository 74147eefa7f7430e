// What the endpoint says of a model, a reply or a full window, and what a session makes of it.
import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineTool } from '../../src/index.js';
import { agent } from '../support/agent.js';
import { cli } from '../support/cli.js';
import { bash, call, isSummaryRequest, prose, SONNET } from '../support/scripts.js';

const THOUSAND = { input_tokens: 0, output_tokens: 1000 };
const LOCAL = { models: { local: {} } };

test('a session outlasts a discarded reply and a 500 for a full window, and pays more for US-only inference', async () => {
  const replies = [
    { ...bash('touch ran'), stopReason: 'schema_enforcement_failed' },
    { text: prose(3000), ...call('LS') },
    call('Glob', { pattern: '*' }),
    { error: { status: 500, message: 'Context size has been exceeded.' } },
    'Done.',
    { text: 'Anywhere.', usage: { ...THOUSAND, inference_geo: 'global' } },
    { text: 'In the US.', usage: { ...THOUSAND, inference_geo: 'us' } },
  ];
  const inputSchema = { type: 'object', properties: { nullable: { type: 'string', nullable: true } } };
  const a = await agent({
    config: { model: 'sonnet', context: { keepMessages: 1 } },
    worker: {
      tools: [defineTool({ name: 'Find', description: 'Finds.', input: z.object({}), inputSchema, run: () => '' })],
    },
    script: (request) => (isSummaryRequest(request) ? 'A summary.' : replies.shift()),
  });
  const recoveries = [{ type: 'reformat' }, { type: 'compact', layer: 2 }];
  expect(await a.run()).toMatchObject({ text: 'Done.', model: 'claude-sonnet-5-6', recoveries });
  expect(a.exists('ran')).toBe(false);
  expect(a.requests[1]).toMatchObject({ step: 0, lastText: expect.stringContaining('none of its calls ran') });
  const { input_schema } = a.requests[0].body.tools.find(({ name }) => name === 'Find');
  expect(input_schema.properties).toEqual({ nullable: { type: ['string', 'null'] } });
  expect([(await a.run()).costUsd, (await a.run()).costUsd]).toEqual([0.01, 0.011]);
});

test('a cost budget warns in each turn that used a model with no price, and only then', async () => {
  const replies = ['Priced.', { error: { status: 404 } }, 'Unpriced.', 'Priced.'];
  const a = await agent({ script: replies, endpoint: LOCAL, config: { fallbackModels: ['local'] } });
  expect((await a.run('Go.', { budget: { session: { costUsd: 5 } } })).warnings).toBeUndefined();
  expect(await a.run()).toMatchObject({
    usage: { unpricedRequests: 1 },
    warnings: [expect.stringContaining('cannot hold, since local has no known price')],
  });
  const { model, usage, warnings } = await a.run();
  expect([model, usage.unpricedRequests, warnings]).toEqual([SONNET, undefined, undefined]);
});

test('the commands call the cost of a model with no price unknown, and say that its budget cannot hold', async () => {
  const config = { model: 'local', budget: { turn: { costUsd: 1 } } };
  const c = await cli({ script: () => 'Done.', endpoint: LOCAL, config });
  const worker = await c.worker();
  const run = await c.exec(['run', '--session', c.id, '--task-queue', c.queue, 'Go.']);
  const [list, show, doctor] = await Promise.all([c.exec(['list']), c.exec(['show', c.id]), c.exec(['doctor'])]);
  for (const text of [run.stderr, list.stdout, show.stdout]) {
    expect(text).toContain('cost unknown');
    expect(text).not.toContain('$0.0');
  }
  for (const text of [run.stderr, show.stdout, doctor.stdout]) expect(text.match(/cannot hold/g)).toHaveLength(1);
  await worker.said(/cannot hold/);
});
