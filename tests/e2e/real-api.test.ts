import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { cli } from '../support/cli.js';
import { bash, call, echo, HAIKU, prose, steps, together } from '../support/scripts.js';

const SEARCH = { web: { search: 'anthropic' } };
const page = { url: 'https://a.test/page', title: 'A page', text: 'It is so.' };

test('a long search is billed by its sum, is not summarised in its pause, and keeps its citations', async () => {
  const results = [{ ...page, text: prose(2000) }];
  const searches = [...'abcdefgh'].map((query) => ({ query, results }));
  const a = await agent({
    config: { ...SEARCH, context: { summariseAt: 10_000 } },
    script: steps({ searches: [...searches, { query: 'open' }] }, { text: 'So.', citations: [page, page] }),
  });
  const result = await a.run();

  expect(result).toMatchObject({ text: 'So.', recoveries: [] });
  expect(result.sources).toEqual([{ url: page.url, title: page.title, citedText: page.text }]);
  expect(result.usage.inputTokens).toBe(a.endpoint.totals.input_tokens);
  expect(result.usage.inputTokens).toBeGreaterThan(100_000);
  const resumed = (await a.events('request'))[1];
  expect(resumed.contextTokens / a.requests[1].inputTokens).toBeCloseTo(1, 0);
});

test('sources go to people and back to the API, and a pipe gets the exact text', async () => {
  const script = [{ searches: [{ query: 'q', results: [page] }], text: 'So.', citations: [page] }, 'Yes.'];
  const c = await cli({ config: SEARCH, script });
  const { stdout, stderr } = await c.exec(['run', '--session', c.id, 'Is it so?']);
  expect([stdout, stderr]).toEqual(['So.\n', expect.stringContaining(`1. A page · ${page.url}`)]);
  expect((await c.exec(['run', '--session', c.id, 'Sure?'])).stderr).not.toContain('Sources');
  expect(c.requests[1].body.messages[1].content.at(-1).citations).toMatchObject([{ url: page.url }]);
  expect((await c.exec(['show', c.id])).stdout).toContain(page.url);
});

test('an endpoint that refuses search and eager input is asked for neither again, even after a summary', async () => {
  const a = await agent({ config: SEARCH, endpoint: { webSearch: false, eagerInput: false }, script: () => 'Done.' });
  const { text, warnings, recoveries } = await a.run();
  expect([text, warnings]).toEqual(['Done.', [expect.stringContaining('Web search is off')]]);
  expect(recoveries).toMatchObject([{ removed: 'eager_input' }, { removed: 'web_search' }]);
  await a.run('/compact');
  await a.run('More.');
  expect(a.endpoint.requests.map(({ status }) => status)).toEqual([400, 400, 200, 200, 200]);
});

test('a malformed call gets an error on the same rung, and the others run exactly as written', async () => {
  const secret = 'dummy-0123456789-token';
  const malformed = { calls: [{ name: 'Bash', input: '{"command": touch never}' }] };
  const a = await agent({
    env: { SOME_TOKEN: secret },
    script: steps(together(bash(`echo ${secret} > kept`), malformed, bash('echo last')), echo),
  });
  const { recoveries } = await a.run();

  expect([recoveries, a.read('kept'), a.exists('never')]).toEqual([[], `${secret}\n`, false]);
  expect(a.requests[1].results.map(({ isError }) => isError)).toEqual([false, true, false]);
  expect(a.requests[1].results[1].text).toContain('not a valid JSON object');
  const payloads = JSON.stringify(await a.histories()).match(/(?<="data":")[^"]+/g) ?? [];
  const history = payloads.map((data) => Buffer.from(data, 'base64').toString()).join();
  expect(history).toMatch(/Bash: echo \[redacted:\w{6}\]/);
  expect(history + JSON.stringify(await a.events())).not.toContain(secret);
});

test('an empty continuation is asked for again, and then warned of', async () => {
  const cut = { text: 'The first ha', stopReason: 'max_tokens' };
  const a = await agent({ config: { outputLadder: ['max'] }, script: [cut, '', 'lf.', cut, '', '', ''] });
  const whole = await a.run();
  expect([whole.text, whole.warnings]).toEqual(['The first half.', undefined]);
  expect(await a.run('Again.')).toMatchObject({ text: cut.text, warnings: [expect.stringContaining('may be cut')] });
});

test('aliases name models everywhere, and a disabled model is never asked', async () => {
  const sonnet = 'claude-sonnet-5-6';
  const delegate = call('Agent', { description: 'Look', prompt: 'Look.', model: 'haiku' });
  const a = await agent({
    config: { model: 'opus', models: { opus: { enabled: false } }, postTurn: { suggest: true, model: 'haiku' } },
    script: ({ model, step }) => (model === sonnet && step === 0 ? delegate : 'Done.'),
  });
  expect((await a.run()).warnings).toEqual([expect.stringContaining(`so the session uses ${sonnet}`)]);
  await a.drain();
  expect(a.requests.map(({ model }) => model)).toEqual([sonnet, HAIKU, sonnet, HAIKU]);
  expect((await a.run('/model opus')).text).toContain(`claude-opus-5-6 is disabled`);
  expect((await a.run('/model haiku')).text).toBe(`The model is now ${HAIKU}.`);
  await expect(a.run('Go.', { model: 'opus', fallbackModels: [] })).rejects.toThrow('no fallback that is enabled');
});
