import { expect, test } from 'vitest';
import { labelsIn } from '../support/histories.js';
import { HAIKU, OPUS, SONNET } from '../support/scripts.js';
import { SPEND, session } from './harness.js';
import { calls, cut, failing, overloaded, tool } from './script.js';

const types = ({ recoveries }) => recoveries.map(({ type }) => type);
const asked = (s, field: string) => s.requests('callModel').map((request) => request[field]);

test('a cut reply is dropped and billed, the next rung is tried, and a later workflow keeps that rung', async () => {
  const s = session({ replies: [cut('text', 'Dropped'), 'Done.'] });
  expect(await s.run()).toMatchObject({
    text: 'Done.',
    costUsd: 2 * SPEND.costUsd,
    recoveries: [{ type: 'escalate', model: SONNET, from: 16_384, to: 64_000 }],
  });
  expect(new Set(asked(s, 'at').map(({ head }) => head)).size).toBe(1);
  expect(labelsIn(await s.histories())).toContain('Reply cut: escalate 16,384 → 64,000 tokens');
  await s.run();
  expect(asked(s, 'maxTokens')).toEqual([16_384, 64_000, 64_000]);
});

test('when continuations run out, the workflow fails with the cut text', async () => {
  const s = session({ replies: [...'abcd'].map((part) => cut('text', part)) });
  expect(await s.fail({ maxOutputTokens: 100, fallbackModels: [] })).toMatchObject({
    error: 'max_output_tokens',
    last_assistant_message: 'abcd',
  });
  expect(asked(s, 'maxTokens')).toEqual([100, 100, 100, 100]);
});

test('a call that is always cut is split on each model, and the next turn starts on the first', async () => {
  const s = session({ replies: [...Array(7).fill(cut('call')), 'Stopped.'] });
  const failure = await s.fail({ outputLadder: [50, 100] });
  expect(failure.error).toBe('max_output_tokens');
  expect(types(failure)).toEqual(['escalate', 'split', 'split', 'downgrade', 'split', 'split']);
  expect(s.notes()).toEqual(Array(4).fill(expect.stringContaining('smaller pieces')));
  expect((await s.run()).model).toBe(SONNET);
});

test('thinking that takes the whole allowance is retried at low effort, and never ends as an empty success', async () => {
  const s = session({ replies: [cut('thinking')] });
  const failure = await s.fail({ outputLadder: [100, 200], fallbackModels: [] });
  expect([failure.error, ...types(failure)]).toEqual(['max_output_tokens', 'escalate', 'lower_effort']);
  expect(asked(s, 'effort')).toEqual([undefined, undefined, 'low']);
});

test.each([
  ['names it', 4096, [16_384, 4096]],
  ['names none', undefined, [16_384, 8192, 4096]],
])('an output limit is learned from an error that %s', async (_, limit, expected) => {
  const tooHigh = failing({ type: 'max_tokens_too_high', limit });
  const s = session({ replies: [({ maxTokens }) => (maxTokens > 4096 ? tooHigh : 'Done.')] });
  expect(await s.run()).toMatchObject({ text: 'Done.', model: SONNET });
  expect(asked(s, 'maxTokens')).toEqual(expected);
});

test('a downgrade is announced and lasts for the turn, and only the last model outlasts an outage', async () => {
  const s = session({ replies: [overloaded, calls(tool()), 'Done.'] });
  const downgrade = { type: 'downgrade', from: OPUS, to: HAIKU, reason: 'overloaded' };
  expect(await s.run({ model: OPUS })).toMatchObject({ model: HAIKU, recoveries: [downgrade] });
  expect(s.events('recovery')).toMatchObject([{ recovery: downgrade }]);
  expect(labelsIn(await s.histories())).toContain(`Downgrade ${OPUS} → ${HAIKU} (overloaded)`);
  await s.run();
  expect(asked(s, 'model')).toEqual([OPUS, HAIKU, HAIKU, OPUS]);
  expect(asked(s, 'allowance').map(({ outlast }) => outlast)).toEqual([false, true, true, false]);
});

test('an error that nothing can mend fails the turn at once, and the session can go on', async () => {
  const s = session({ replies: [failing({ type: 'fatal', code: 'billing_error', message: 'Pay.' }), 'Fine again.'] });
  expect(await s.fail()).toMatchObject({ error: 'billing_error', error_details: 'Pay.', recoveries: [] });
  expect((await s.run()).text).toBe('Fine again.');
});
