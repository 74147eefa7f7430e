import { text as readText } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { agent, labelsIn } from '../support/agent.js';
import { png } from '../support/images.js';
import { bash, call, echo, HAIKU, isSummaryRequest, prose, SONNET, steps } from '../support/scripts.js';

const windowOf = (window: number, more = {}) => ({ models: { [SONNET]: { window } }, ...more });
const layers = ({ recoveries }) => recoveries.filter(({ type }) => type === 'compact').map(({ layer }) => layer);
const refIn = (text: string) => /data_[0-9a-f]{24}/.exec(text)[0];

/** Takes `count` steps that each add `text`, counted outside the conversation, which compaction changes. */
function filling(count: number, text: string, summary: unknown = 'A summary.') {
  let done = 0;
  return (request) => {
    if (isSummaryRequest(request)) return typeof summary === 'function' ? summary(request) : summary;
    return done++ < count ? { thinking: 'Hm.', text: `Step ${done}. ${text}`, ...call('LS') } : 'Done.';
  };
}

test('layer 0: a large result is previewed, and the model and the client can get at the whole', async () => {
  const rows = `id,name\n${Array.from({ length: 3000 }, (_, id) => `${id},name-${id}\n`).join('')}`;
  const search = ({ results }) => call('ReadData', { data_ref: refIn(results[0].text), pattern: '^2500,' });
  const a = await agent({ files: { 'rows.csv': rows }, script: steps(bash('cat rows.csv'), search, echo) });
  expect((await a.run()).text).toBe('2502\t2500,name-2500');

  const preview = a.requests[1].results[0].text;
  expect(preview).toMatch(/CSV with 3,000 rows\.\nColumns: id, name\nThe first 5 rows/);
  expect(await readText(await a.client.data(a.id, refIn(preview)))).toBe(rows);
  expect(await a.events('offloaded')).toMatchObject([{ dataRef: refIn(preview), bytes: rows.length }]);
});

test('Read takes a source file in one call, and BASH_MAX_OUTPUT_LENGTH sets the limit of Bash', async () => {
  const source = `${'const line = 1; // and a comment\n'.repeat(1500)}the end\n`;
  const a = await agent({
    files: { source },
    env: { BASH_MAX_OUTPUT_LENGTH: '60000' },
    script: steps(call('Read', { file_path: 'source' }), bash('cat source'), 'Done.'),
  });
  await a.run();
  expect(a.requests[1].results[0].text).toMatch(/\n1501\tthe end$/);
  expect(a.requests[2].results[0].text).toBe(source);
});

test('a message too large for the window is offloaded', async () => {
  const a = await agent({ endpoint: windowOf(20_000), script: ({ lastText }) => refIn(lastText) });
  const { text: ref } = await a.run(prose(50_000));
  expect((await readText(await a.client.data(a.id, ref))) === prose(50_000)).toBe(true);
});

test('layer 1 clears in batches, so at least 95% of a 100-step session is read from the cache', async () => {
  const a = await agent({
    files: { page: prose(1500) },
    script: ({ step }) => (step < 100 ? call('Read', { file_path: 'page', limit: step + 1 }) : 'Done.'),
  });
  const { usage, recoveries } = await a.run();
  expect(usage.cacheReadTokens / (usage.cacheReadTokens + usage.cacheWriteTokens + usage.inputTokens)).toBeGreaterThan(
    0.95,
  );
  expect([recoveries, (await a.events('cleared')).length]).toEqual([[], 1]);
  expect(labelsIn(await a.histories()).filter((label) => /clear \d+ old results/.test(label))).toHaveLength(1);
});

test('an endpoint that refuses clearing is asked once without it, and the session remembers', async () => {
  const a = await agent({
    files: { page: prose(1000) },
    script: ({ step }) => (step < 7 ? call('Read', { file_path: 'page' }) : 'Done.'),
    endpoint: { contextEditing: false, modelsApi: false },
    config: { context: { clearAt: 5000 } },
  });
  expect((await a.run()).recoveries).toMatchObject([{ type: 'repair', removed: 'clearing' }]);
  expect((await a.run('More.')).recoveries).toEqual([]);
  expect(a.endpoint.requests.filter(({ status }) => status === 400)).toHaveLength(1);
});

test('layer 2 keeps the live request word for word, not the finished one, and compacts once', async () => {
  const fill = filling(9, prose(1600));
  const a = await agent({
    endpoint: windowOf(20_000),
    config: { context: { summaryInstructions: 'Keep the colours.' } },
    script: (request) => (request.lastText === 'Task A.' ? 'A is done.' : fill(request)),
  });
  await a.run('Task A.');
  const result = await a.run('Task B, with "odd"  spacing.');

  expect([result.text, layers(result)]).toEqual(['Done.', [2]]);
  const summary = a.requests.find(isSummaryRequest);
  expect(summary.lastText).toContain('Keep the colours.');
  expect(summary.body.system).toEqual(a.requests[0].body.system);
  expect(a.endpoint.requests[summary.index].usage.cache_read_input_tokens).toBeGreaterThan(10_000);
  expect(a.requests.at(-1).text).toContain('Task B, with "odd"  spacing.');
  expect(a.requests.at(-1).text).not.toContain('Task A.');
  expect(await a.events('recovery')).toMatchObject([{ recovery: { type: 'compact', layer: 2 } }]);
  expect(labelsIn(await a.histories())).toContainEqual(expect.stringMatching(/^Summarise/));
});

test.each([
  ['empty', { blocks: [] }],
  ['only a call', call('LS')],
  ['down', { error: { status: 500 } }],
])('a summary that is %s is refused', async (_, summary) => {
  const a = await agent({ script: filling(0, '', summary) });
  await a.run();
  expect(await a.run('/compact')).toMatchObject({
    text: 'Nothing was compacted.',
    warnings: [expect.stringContaining('not summarised')],
  });
});

test('a summary that is cut is refused, and layer 3 goes on without a model', async () => {
  const summary = { text: 'Half a sen', stopReason: 'max_tokens' };
  const a = await agent({ endpoint: windowOf(12_000), script: filling(12, prose(1000), summary) });
  const result = await a.run('The task.');

  expect([result.text, [...new Set(layers(result))]]).toEqual(['Done.', [3]]);
  expect(result.warnings[0]).toContain('not summarised');
  const { text } = a.requests.at(-1);
  expect(text).toMatch(/was dropped.*The task\./s);
  expect(text).not.toContain('Half a sen');
  expect(await readText(await a.client.data(a.id, refIn(text)))).toContain('Step ');
  expect(labelsIn(await a.histories())).toContainEqual(expect.stringMatching(/^Drop the oldest/));
});

test('a fallback with a smaller window gets a history that was summarised in parts', async () => {
  const fill = filling(12, prose(4000));
  const a = await agent({
    endpoint: { models: { [HAIKU]: { window: 20_000, maxOutput: 4000 } } },
    script: (request) => (request.model === SONNET && request.step === 12 ? { error: { status: 429 } } : fill(request)),
  });
  const result = await a.run();
  expect([result.text, result.model, layers(result)]).toEqual(['Done.', HAIKU, [2]]);
  expect(a.requests.filter(isSummaryRequest).length).toBeGreaterThan(3);
});

test('Chinese text, at a token a character, never overflows', async () => {
  const a = await agent({ endpoint: windowOf(16_000), script: filling(11, '上下文窗口已经满了'.repeat(250)) });
  const result = await a.run();
  expect(result.text).toBe('Done.');
  expect(layers(result).length).toBeGreaterThan(1);
});

test("a smaller window is learned from the endpoint's error", async () => {
  const a = await agent({
    endpoint: windowOf(12_000, { modelsApi: false }),
    script: filling(16, prose(1000)),
    rejections: 'some',
  });
  const result = await a.run();
  expect(result.text).toBe('Done.');
  expect(a.endpoint.rejections.length).toBeLessThan(2);
  expect(result.recoveries).toContainEqual(expect.objectContaining({ type: 'compact' }));
});

test('a window that cannot hold the system prompt and tools is reported before any request', async () => {
  const a = await agent({ endpoint: windowOf(1500) });
  expect(await a.fail('Go.', { fallbackModels: [] })).toMatchObject({
    error: 'context_overflow',
    error_details: expect.stringContaining('system prompt and tools'),
  });
});

test('a count of messages can call for a summary too', async () => {
  const a = await agent({ script: filling(6, ''), config: { context: { maxMessages: 10 } } });
  expect(layers(await a.run())).toEqual([2]);
});

test('a wide image is refused on entry, and one that the API rejects is replaced for good', async () => {
  const read = (file_path) => call('Read', { file_path });
  const error = { status: 400, message: 'Could not process image', code: 'media_processing_failed' };
  const hasImage = ({ body }) => JSON.stringify(body).includes('"type":"image"');
  const a = await agent({
    files: { wide: png(2200, 10), small: png(10, 10) },
    script: steps(read('wide'), read('small'), (request) => (hasImage(request) ? { error } : call('LS')), 'Done.'),
  });
  expect((await a.run()).recoveries).toMatchObject([{ type: 'repair', removed: 'media' }]);
  expect(a.requests[1].results).toMatchObject([{ isError: true, text: expect.stringContaining('2200×10') }]);
  expect(a.requests.filter(hasImage)).toHaveLength(1);
});
