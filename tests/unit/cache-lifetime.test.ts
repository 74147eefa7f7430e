import fc from 'fast-check';
import { expect, test } from 'vitest';
import { creditAfterPause } from '../../src/policy/cache-lifetime.js';

const MINUTE = 60_000;

test.each([
  ['a short pause earns nothing', 0, 3, 0],
  ['a short pause keeps what was left', 500, 3, 500],
  ['a pause that the short cache may not outlast', 0, 4, 4600],
  ['an hour', 500, 60, 4600],
  ['a pause that no cache outlasts', 500, 61, 0],
])('%s', (_, credit, minutes, expected) => {
  expect(creditAfterPause(credit, minutes * MINUTE, 3000)).toBe(expected);
});

test('credit never adds up, so a wrong forecast costs no more than one miss', () => {
  const pauses = fc.array(fc.nat(120 * MINUTE));
  const property = fc.property(pauses, fc.nat(1_000_000), (lengths, tokens) => {
    const credit = lengths.reduce((left, ms) => creditAfterPause(left, ms, tokens), 0);
    // A long write costs 2 where a short one costs 1.25, and a miss costs 1.25 where a read costs 0.1.
    expect(credit * (2 - 1.25)).toBeLessThanOrEqual(tokens * (1.25 - 0.1) + 1);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
