import fc from 'fast-check';
import { expect, test } from 'vitest';
import { comeBack, decideWithCoolDown } from '../../src/policy/recovery/come-back.js';
import { modelOf } from '../../src/policy/recovery/index.js';

const ATTEMPT = { ladder: ['max'], maxTokens: 1000, contextTokens: 10, compactable: false, lowestEffort: false };
const chain = ['big', 'mid', 'small'].map((id) => ({ id, window: 100_000, maxOutput: 1000, thinks: false }));
const START = { chain, position: 0, rung: 0, used: {} };

const reply = (end) => ({ kind: 'reply', end, hitWindow: false });
const error = (type, more = {}) => ({ kind: 'error', error: { type, message: 'Why.', ...more } });
const [OK, EMPTY, REFUSAL, CUT] = ['calls', 'empty', 'refusal', 'cut_thinking'].map(reply);
const [BUSY, LIMITED, BROKEN] = ['overloaded', 'rate_limit', 'server_error'].map((code) =>
  error('transient', { code }),
);
const BUSY_FOR_LONG = error('transient', { code: 'rate_limit', retryAfterMs: 300_000 });

const due = (state, now) => comeBack(state, now)?.state ?? state;
const decided = (state, outcome, now) => decideWithCoolDown(state, outcome, ATTEMPT, { now, firstMs: 60_000 });

/** The model that each request goes to, as the workflow would send them. A number is seconds that pass. */
function asked(events): string {
  let [state, now] = [START, 0];
  const models = [];
  for (const event of events) {
    if (typeof event === 'number') now += event * 1000;
    else {
      state = due(state, now);
      models.push(modelOf(state).id);
      state = decided(state, event, now).state;
    }
  }
  return models.join(' ');
}

test.each([
  ['an overload lasts 60 s', [BUSY, 59, OK, 1, OK, OK], 'big mid big big'],
  ['so does a rate limit', [LIMITED, 60, OK], 'big big'],
  ['so does a server error', [BROKEN, 60, OK], 'big big'],
  ['the cool-down doubles', [BUSY, 60, BUSY, 119, OK, 1, BUSY, 239, OK, 1, OK], 'big big mid big mid big'],
  ['a usable reply resets it', [BUSY, 60, BUSY, 120, OK, BUSY, 60, OK], 'big big big big big'],
  ['an unusable one does not', [BUSY, 60, EMPTY, BUSY, 119, OK], 'big big big mid'],
  ['a longer retry-after holds', [BUSY_FOR_LONG, 299, OK, 1, OK], 'big mid big'],
  ['a refusal lasts the turn', [REFUSAL, 9999, OK], 'big mid'],
  ['so does the output limit', [CUT, 9999, OK], 'big mid'],
  ['so does a model that is gone', [error('model_gone'), 9999, OK], 'big mid'],
  ['a failed try returns to the fallback in use', [BUSY, BUSY, 60, BUSY, OK], 'big mid big small'],
  ['a model that refused is not asked again', [BUSY, REFUSAL, 60, REFUSAL, 9999, OK], 'big mid big small'],
  ['the best model that may pass is tried', [REFUSAL, BUSY, OK, 60, OK], 'big mid small mid'],
  ['a remedy under way is finished first', [BUSY, EMPTY, 60, OK, OK], 'big mid mid big'],
])('%s', (_, events, expected) => {
  expect(asked(events)).toBe(expected);
});

test('a step ends, whatever the outcomes and however slowly they come', () => {
  const outcome = fc.constantFrom(EMPTY, REFUSAL, CUT, BUSY, BROKEN, reply('cut_call'), error('model_gone'));
  const event = fc.tuple(fc.array(outcome, { minLength: 4, maxLength: 4 }), fc.integer({ min: 0, max: 900_000 }));
  const property = fc.property(fc.infiniteStream(event), (events) => {
    let [state, now, fallback] = [START, 0, 0];
    for (let requests = 1; ; requests++) {
      expect(requests).toBeLessThan(100);
      const [outcomes, ms] = events.next().value;
      state = due(state, now);
      now += ms;
      // An adversary: it picks an outcome that keeps the step alive, and one that leaves a cool-down if it can.
      const alive = outcomes.map((one) => decided(state, one, now)).filter(({ step }) => step.type !== 'fail');
      const next = alive.find((decision) => decision.state.coolDown) ?? alive[0];
      if (!next) return;
      state = next.state;
      if (next.step.recovery?.type !== 'downgrade') continue;
      // What makes it end: the fallbacks are used up one way, whatever is tried in between.
      expect(state.position).toBeGreaterThanOrEqual(fallback);
      fallback = state.position;
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
