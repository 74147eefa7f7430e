import fc from 'fast-check';
import { expect, test } from 'vitest';
import { clampWarning } from '../../src/policy/labels.js';
import { decide, modelOf, REMEDIES } from '../../src/policy/recovery/index.js';
import { maxTokensFor } from '../../src/policy/recovery/output-budget.js';
import { allowanceFor, retryDelayMs } from '../../src/policy/recovery/retry.js';

const LADDER = [16_384, 64_000, 'max'];
const model = (id, more = {}) => ({ id, window: 1_000_000, maxOutput: 128_000, clearing: true, thinks: true, ...more });
const reply = (end, more = {}) => ({ kind: 'reply', end, hitWindow: false, ...more });
const error = (type, more = {}) => ({ kind: 'error', error: { type, message: 'Why.', ...more } });

/** Feeds the outcomes in as the workflow does, and names each decision. */
function trace(outcomes, { chain = [model('big')], ladder = LADDER, contextTokens = 1000, compactable = false } = {}) {
  let state = { chain, position: 0, rung: 0, used: {} };
  return outcomes.map((outcome) => {
    const maxTokens = maxTokensFor(ladder, state.rung, modelOf(state), contextTokens);
    const decision = decide(state, outcome, { ladder, maxTokens, contextTokens, compactable, lowestEffort: false });
    state = decision.state;
    const { type, recovery, how, error } = decision.step;
    return [recovery?.type ?? type, recovery?.to ?? recovery?.tokens ?? how ?? error].join(' ').trim();
  });
}

const TWO = { chain: [model('big'), model('small')] };
const TOP = { ladder: ['max'] };
const times = (count, value) => Array(count).fill(value);

test.each([
  [
    'text climbs, continues, then fails',
    times(6, reply('cut_text')),
    {},
    ['escalate 64000', 'escalate 128000', ...times(3, 'continue'), 'fail max_output_tokens'],
  ],
  ['a call is split twice', times(3, reply('cut_call')), { ...TWO, ...TOP }, ['split', 'split', 'downgrade small']],
  ['thinking gets less effort', times(2, reply('cut_thinking')), TOP, ['lower_effort', 'fail max_output_tokens']],
  [
    'a rung that would not rise is skipped',
    times(2, reply('cut_text')),
    { chain: [model('old', { maxOutput: 32_000 })] },
    ['escalate 32000', 'continue'],
  ],
  [
    'a usable reply gives the remedies back',
    [...times(2, reply('cut_call')), reply('calls'), reply('cut_call')],
    TOP,
    ['split', 'split', 'accept', 'split'],
  ],
  [
    'a full window compacts first',
    [reply('cut_text', { hitWindow: true })],
    { compactable: true },
    ['compact summary'],
  ],
  ['a full window is no reason to escalate', [reply('cut_text', { hitWindow: true })], {}, ['continue']],
  [
    'the chain runs one way',
    [error('transient', { code: 'overloaded' }), error('model_gone')],
    TWO,
    ['downgrade small', 'fail model_not_found'],
  ],
  ['a fatal error is not downgraded', [error('fatal', { code: 'billing_error' })], TWO, ['fail billing_error']],
  [
    'a limit is learned, or else halved',
    [error('max_tokens_too_high', { limit: 8192 }), error('max_tokens_too_high')],
    {},
    ['learn_limit 8192', 'learn_limit 4096'],
  ],
  [
    'an overflow is summarised, then dropped',
    times(2, error('too_long')),
    {},
    ['compact summary_or_drop', 'compact drop'],
  ],
  ['an empty reply is no success', times(3, reply('empty')), {}, ['nudge', 'nudge', 'fail unknown']],
  ['a refusal goes down the chain', times(2, reply('refusal')), TWO, ['downgrade small', 'fail refusal']],
])('%s', (_, outcomes, setting, expected) => {
  expect(trace(outcomes, setting)).toEqual(expected);
});

test('any sequence of outcomes ends a step within 36 requests a model, plus the rungs above the first', () => {
  const size = fc.integer({ min: 1, max: 200_000 });
  const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined });
  const flag = fc.boolean();
  const outcome = fc.oneof(
    fc
      .tuple(fc.constantFrom('cut_text', 'cut_call', 'cut_thinking', 'empty', 'refusal', 'off_schema'), flag)
      .map(([end, hitWindow]) => reply(end, { hitWindow })),
    fc.constant(reply('answer', { invalid: 'No.' })),
    fc.record({ limit: maybe(size) }).map((more) => error('max_tokens_too_high', more)),
    fc.record({ tokens: maybe(size), window: maybe(size) }).map((more) => error('too_long', more)),
    fc.constantFrom('thinking', 'media', 'extras').map((block) => error('bad_block', { block })),
    fc.constantFrom('web_search', 'eager_input').map((feature) => error('feature_refused', { feature })),
    fc.constantFrom(error('clearing_refused'), error('model_gone'), error('transient', { code: 'overloaded' })),
  );
  const event = fc.record({ outcome, contextTokens: size, compactable: flag, lowestEffort: flag });
  const chains = fc.array(fc.record({ window: size, maxOutput: size }), { minLength: 1, maxLength: 4 });
  const ladders = fc.uniqueArray(size, { minLength: 1, maxLength: 6 }).map((rungs) => rungs.sort((a, b) => a - b));
  expect(Object.values(REMEDIES).reduce((sum, count) => sum + count) + 1).toBe(36);

  const property = fc.property(chains, ladders, fc.infiniteStream(event), (limits, ladder, events) => {
    let state = { chain: limits.map((more, index) => model(`m${index}`, more)), position: 0, rung: 0, used: {} };
    for (let requests = 1; ; requests++) {
      expect(requests).toBeLessThanOrEqual(36 * limits.length + ladder.length - 1);
      // An adversary: of ten outcomes it picks one that keeps the step alive, on the same model if it can.
      const decisions = Array.from({ length: 10 }, () => {
        const { outcome, ...attempt } = events.next().value;
        const maxTokens = maxTokensFor(ladder, state.rung, modelOf(state), attempt.contextTokens);
        return decide(state, outcome, { ...attempt, ladder, maxTokens });
      }).filter(({ step }) => step.type !== 'fail');
      const next = decisions.find((decision) => decision.state.position === state.position) ?? decisions[0];
      if (!next) return;
      expect(next.step.type).not.toBe('accept');
      state = next.state;
    }
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test.each([
  ['the first rung', LADDER, 0, {}, 0, 16_384],
  ['half the window at first', ['max'], 0, { window: 20_000 }, 0, 10_000],
  ['more than half later', LADDER, 2, { window: 100_000 }, 0, 99_000],
  ['the room that is left', LADDER, 1, { window: 100_000 }, 90_000, 9000],
])('max_tokens: %s', (_, ladder, rung, limits, contextTokens, expected) => {
  expect(maxTokensFor(ladder, rung, model('m', limits), contextTokens)).toBe(expected);
});

test('only a pinned budget that is too high is warned of', () => {
  expect([undefined, 128_000, 500_000].map((pinned) => clampWarning(pinned, model('m')))).toEqual([
    undefined,
    undefined,
    'maxOutputTokens 500000 is clamped to 128000, the output limit of m.',
  ]);
});

function waits(more, hasFallback) {
  const settings = { attempts: 4, firstDelayMs: 1000, downgradeWithinSeconds: 20, outageSeconds: 900 };
  const failure = error('transient', { retry: true, ...more }).error;
  const delays = [];
  for (let elapsedMs = 0; ; elapsedMs += delays.at(-1)) {
    const past = { failures: delays.length + 1, elapsedMs };
    const delay = retryDelayMs(failure, allowanceFor(settings, hasFallback), past, 0);
    if (delay === undefined) return delays.map((ms) => ms / 1000);
    delays.push(delay);
  }
}

test.each([
  ['with a fallback', {}, true, [1, 2, 4]],
  ['with retry-after', { retryAfterMs: 9000 }, true, [9, 9]],
  ['with no fallback', {}, false, [1, 2, 4, 8, 16, 32, ...times(13, 60)]],
  ['when told not to retry', { retry: false }, false, []],
])('seconds between tries, %s', (_, more, hasFallback, expected) => {
  expect(waits(more, hasFallback)).toEqual(expected);
});
