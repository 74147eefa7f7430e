import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { cli, jsonLines } from '../support/cli.js';
import { bash, call, echo, HAIKU, isSummaryRequest, OPUS, prose, SONNET, steps, together } from '../support/scripts.js';

const budgets = (a) => a.endpoint.requests.map(({ body }) => body.max_tokens);
const types = ({ recoveries }) => recoveries.map(({ type }) => type);

/** Goes on with `text` from where the parts so far end, and says the last `overlap` characters again. */
function continuing(text: string, overlap = 0) {
  return ({ body }) => {
    const parts = body.messages.filter(({ role }) => role === 'assistant').map(({ content }) => content.at(-1).text);
    const written = parts.join('').length - overlap * Math.max(0, parts.length - 1);
    return { text: text.slice(Math.max(0, written - overlap)), stream: { chunk: 20_000 } };
  };
}

test('a cut reply is escalated and dropped, no call of it runs, and the session keeps the rung', async () => {
  const reply = {
    text: 'I will add it.',
    ...together(bash('echo line >> ledger'), call('Write', { file_path: 'big', content: prose(20_000) })),
  };
  const a = await agent({ script: steps(reply, 'Done.') });
  const result = await a.run();

  expect(result.recoveries).toEqual([{ type: 'escalate', model: SONNET, from: 16_384, to: 64_000 }]);
  expect([a.read('ledger'), a.read('big')]).toEqual(['line\n', prose(20_000)]);
  expect(a.requests[1].body.messages).toHaveLength(1);
  expect(JSON.stringify(await a.client.transcript(a.id)).split('I will add it.')).toHaveLength(2);
  expect(result.usage.outputTokens).toBe(a.endpoint.totals.output_tokens);
  await a.run('More.');
  expect(budgets(a)).toEqual([16_384, 64_000, 64_000, 64_000]);
});

test('an answer of 200K tokens arrives whole, with the overlap removed', async () => {
  const text = prose(200_000);
  const a = await agent({ script: continuing(text, 40) });
  const result = await a.run();
  expect(result.text === text).toBe(true);
  expect(types(result)).toEqual(['escalate', 'escalate', 'continue']);
});

test('a pinned budget turns escalation off, still continues, and is clamped with a warning', async () => {
  const a = await agent({
    script: continuing(prose(250)),
    env: { CLAUDE_CODE_MAX_OUTPUT_TOKENS: '50', PERDURE_MAX_OUTPUT_TOKENS: '100' },
  });
  expect(await a.run()).toMatchObject({ text: prose(250), recoveries: [{ type: 'continue' }, { type: 'continue' }] });
  expect(budgets(a)).toEqual([100, 100, 100]);
  const clamped = await a.run('Again.', { mode: 'direct', maxOutputTokens: 999_999 });
  expect([budgets(a).at(-1), clamped.warnings]).toEqual([128_000, [expect.stringContaining('clamped to 128000')]]);
});

test.each([
  ['inside a string', call('Write', { file_path: 'kept', content: prose(1000) })],
  ['between array items', call('Write', { file_path: 'kept', content: 'x', more: Array(1000).fill(1) })],
])('a call that is always cut %s never runs, and ends in one StopFailure', async (_, reply) => {
  const a = await agent({
    files: { kept: 'original' },
    script: ({ lastText }) => (lastText.includes('Stop.') ? 'Stopped.' : reply),
  });
  const failure = await a.fail('Write.', { outputLadder: [100], fallbackModels: [] });

  expect(failure.error).toBe('max_output_tokens');
  expect(types(failure.turn)).toEqual(['split', 'split']);
  expect(a.requests[2].lastText).toContain('smaller pieces');
  expect(a.read('kept')).toBe('original');
  expect((await a.run('Stop.')).text).toBe('Stopped.');
});

test('when the ladder runs out, the workflow fails with the cut text', async () => {
  const a = await agent({ script: continuing(prose(1000)) });
  await a.start('Write.', { maxOutputTokens: 100, fallbackModels: [] });
  const { cause } = await a.handle.result().catch((error) => error);
  expect(cause.type).toBe('StopFailure');
  expect(cause.details[0]).toEqual({
    error: 'max_output_tokens',
    error_details: expect.any(String),
    last_assistant_message: prose(1000).slice(0, 1600),
  });
});

test('thinking that takes the whole allowance is retried at low effort, and never ends as an empty success', async () => {
  const a = await agent({ script: () => ({ thinking: prose(1000), text: 'Unreached.' }) });
  const failure = await a.fail('Think.', { outputLadder: [100, 200], fallbackModels: [] });
  expect([failure.error, ...types(failure.turn)]).toEqual(['max_output_tokens', 'escalate', 'lower_effort']);
  expect(a.requests.map(({ body }) => body.output_config?.effort)).toEqual([undefined, undefined, 'low']);
});

test('a cut that a full window caused compacts first', async () => {
  const script = (request) => {
    if (isSummaryRequest(request)) return 'A summary.';
    if (request.text.includes('A summary.')) return prose(8000);
    return request.step < 8 ? { text: prose(1400), ...call('LS') } : prose(8000);
  };
  const a = await agent({ script, endpoint: { models: { [SONNET]: { window: 20_000 } } } });
  const result = await a.run();
  expect([result.text === prose(8000), types(result)]).toEqual([true, ['compact']]);
});

test.each([
  ['names it', undefined, [16_384, 4096]],
  ['names none', 'max_tokens is too large', [16_384, 8192, 4096]],
])('an output limit is learned from an endpoint that %s', async (_, message, expected) => {
  const script = ({ maxTokens }) => (maxTokens > 4096 ? { error: { status: 400, message } } : 'Done.');
  const models = { local: { maxOutput: message ? 64_000 : 4096 } };
  const a = await agent({ script, endpoint: { modelsApi: false, models } });
  expect(await a.run('Hi.', { model: 'local' })).toMatchObject({ text: 'Done.', model: 'local' });
  expect(budgets(a)).toEqual(expected);
});

test('a downgrade in mid-loop rebuilds the request for its target, and watchers hear of it', async () => {
  const OLD = 'claude-haiku-4-5';
  const think = { thinking: 'Hm.', ...bash('echo hi') };
  const script = steps(think, ({ model }) => (model === OPUS ? { error: { status: 529 } } : think), 'Done.');
  const a = await agent({ config: { checkpoints: { enabled: false } }, script });
  const result = await a.run('Go.', { model: OPUS, fallbackModels: [OLD], effort: 'max', outputLadder: ['max'] });

  const downgrade = { type: 'downgrade', from: OPUS, to: OLD, reason: 'overloaded' };
  expect(result).toMatchObject({ text: 'Done.', model: OLD, recoveries: [downgrade] });
  expect(a.requests.at(-1).body).toMatchObject({ max_tokens: 64_000, thinking: { type: 'enabled' } });
  expect(a.requests.at(-1).body.output_config).toBeUndefined();
  expect(await a.events('recovery')).toMatchObject([{ recovery: downgrade }]);
});

test('signatures that the fallback refuses are removed for good', async () => {
  const think = { thinking: 'Hm.', ...bash('echo hi') };
  const script = steps(think, ({ model }) => (model === SONNET ? { error: { status: 404 } } : think), 'Done.');
  const a = await agent({
    config: { checkpoints: { enabled: false } },
    script,
    endpoint: { foreignThinking: 'reject' },
    rejections: 1,
  });
  const result = await a.run();
  expect([result.model, ...types(result)]).toEqual([HAIKU, 'downgrade', 'repair']);
});

test('endpoints that misreport their stop reasons are caught', async () => {
  const a = await agent({
    config: { checkpoints: { enabled: false } },
    script: [
      { text: 'Cut he', stopReason: 'length' },
      { ...bash('echo a >> ledger'), stopReason: 'tool_calls' },
      { ...bash('echo b >> ledger'), stopReason: 'function_call' },
      { ...bash('echo c >> ledger'), stopReason: 'end_turn' },
      '```js\nconst unfinished =',
    ],
  });
  const result = await a.run();
  expect([a.read('ledger'), types(result), result.warnings]).toEqual([
    'a\nb\nc\n',
    ['escalate'],
    [expect.stringContaining('code fence')],
  ]);
});

test('empty blocks and empty replies leave a valid conversation', async () => {
  const silent = {
    blocks: [
      { type: 'text', text: '' },
      { type: 'tool_use', id: 'toolu_1', name: 'Bash', input: { command: 'true' } },
    ],
  };
  const a = await agent({ script: [silent, { blocks: [] }, 'Done.', 'Again.'] });
  expect(await a.run()).toMatchObject({ text: 'Done.', recoveries: [{ type: 'nudge' }] });
  expect((await a.run('More.')).text).toBe('Again.');
});

test('a model without tool use works through the text protocol', async () => {
  const json = JSON.stringify({ name: 'Bash', arguments: { command: 'echo "<function_call>"' } });
  const a = await agent({
    script: steps(`Running it.\n<function_call>\n\`\`\`json\n${json}\n\`\`\``, ({ lastText }) => lastText),
    endpoint: { models: { plain: {} } },
    config: { model: 'plain', models: { plain: { toolProtocol: 'text' } } },
  });
  expect((await a.run()).text).toContain('<function_result name="Bash">\n<function_call>');
  expect(a.requests[0].body.tools).toBeUndefined();
});

test('neither the terminal nor stream-json shows the text of an abandoned attempt', async () => {
  const c = await cli({
    config: { checkpoints: { enabled: false } },
    script: steps(
      ({ maxTokens }) => ({ text: maxTokens === 50 ? `Abandoned ${prose(100)}` : 'Kept remark.', ...bash('echo hi') }),
      echo,
    ),
  });
  const text = await c.exec(['run', '--ladder', '50,500', 'Go.']);
  const json = await c.exec(['run', '--ladder', '50,500', '--output-format', 'stream-json', 'Go.']);
  expect(text.stdout).toBe('hi\n');
  expect(text.stderr.split('Kept remark.')).toHaveLength(2);
  expect(text.stderr + json.stdout + json.stderr).not.toContain('Abandoned');
  expect(jsonLines(json.stdout).at(-1)).toMatchObject({
    type: 'result',
    text: 'hi\n',
    recoveries: [{ type: 'escalate' }],
  });
});
