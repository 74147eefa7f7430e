import { expect, test } from 'vitest';
import { drawLive } from '../../src/cli/terminal/draw/index.js';
import { costText } from '../../src/policy/labels.js';
import { addSpend, NO_SPEND, NO_USAGE } from '../../src/policy/spend.js';
import { EMPTY_VIEW, fold } from '../../src/view/index.js';

const PRICED = { usage: NO_USAGE, costUsd: 0.25 };
const UNPRICED = { usage: { ...NO_USAGE, unpricedRequests: 1 }, costUsd: 0 };
const BOTH = addSpend(PRICED, UNPRICED);

test.each([
  ['nothing', NO_SPEND, '$0.0000'],
  ['a model with no price', UNPRICED, 'cost unknown'],
  ['both kinds of model', BOTH, 'cost unknown, over $0.2500'],
  ['a turn after one with no price', addSpend(BOTH, UNPRICED, -1), '$0.2500'],
  ['a step with no price', { costUsd: 0, unpricedRequests: 1 }, 'cost unknown'],
])('the cost of %s', (_what, cost, text) => {
  expect(costText(cost)).toBe(text);
});

test("the terminal's meter does not show a model with no price as free", () => {
  const request = { type: 'request', model: 'own', contextTokens: 1, window: 100, costUsd: 0, unpricedRequests: 1 };
  expect(drawLive(fold(EMPTY_VIEW, request as never, 's').view, 80).join()).toContain('· cost unknown');
});
