import fc from 'fast-check';
import { expect, test } from 'vitest';
import { afterStep, loopVerdict } from '../../src/policy/loops.js';

const USUAL = { enabled: true, warnAtRound: 3, stopAtStep: 18 };
const SEEDED = { seed: 1, numRuns: 300 };

/** Each character is a step, and `.` one that waited. Gives each verdict and its step, up to the first stop. */
function verdicts(steps: string, settings = {}): string[] {
  const found = [];
  let trail;
  for (const [index, step] of [...steps].entries()) {
    trail = afterStep(trail, step === '.' ? undefined : step);
    const verdict = loopVerdict(trail, { ...USUAL, ...settings });
    if (verdict) found.push(`${verdict.type} ${index + 1}`);
    if (verdict?.type === 'stop') break;
  }
  return found;
}

test.each([
  ['one call', 'a'.repeat(30), {}, ['warn 3', 'stop 18']],
  ['a cycle of two', 'ab'.repeat(15), {}, ['warn 6', 'stop 18']],
  ['the longest cycle leaves a step to heed the warning', 'abcdef'.repeat(5), {}, ['warn 18', 'stop 19']],
  ['a short loop inside a longer one', 'aabbaa'.repeat(5), {}, ['warn 7', 'warn 13', 'warn 18', 'stop 19']],
  ['a loop after other work', `xyz${'a'.repeat(30)}`, {}, ['warn 6', 'stop 21']],
  ['a warning that is heeded', 'aaabcdefghijklmnopqrstuvw', {}, ['warn 3']],
  ['polling whose result changes', 'aabbccddeeffgghhiijjkk', {}, []],
  ['polling that waits', 'a.'.repeat(30), {}, []],
  ['tuned', 'a'.repeat(30), { warnAtRound: 5, stopAtStep: 7 }, ['warn 5', 'stop 7']],
  ['a stop that is set before the warning', 'a'.repeat(30), { warnAtRound: 5, stopAtStep: 2 }, ['warn 5', 'stop 6']],
  ['turned off', 'a'.repeat(30), { enabled: false }, []],
])('%s', (_, steps, settings, expected) => {
  expect(verdicts(steps, settings)).toEqual(expected);
});

const stepsOf = (letters: string, limits) => fc.string({ unit: fc.constantFrom(...letters), ...limits });

test('any cycle of up to six steps is stopped within 20, and never without a warning', () => {
  const [before, cycles] = [stepsOf('wxyz.', { maxLength: 10 }), stepsOf('abc', { minLength: 1, maxLength: 6 })];
  const property = fc.property(before, cycles, (start, cycle) => {
    const found = verdicts(start + cycle.repeat(20).slice(0, 20));
    expect([found[0], found.at(-1)]).toEqual([expect.stringMatching(/^warn/), expect.stringMatching(/^stop/)]);
  });
  fc.assert(property, SEEDED);
});

test('there is a verdict only where the steps end in three rounds of a cycle, and the trail stays small', () => {
  const property = fc.property(stepsOf('aab.', { maxLength: 60, size: 'max' }), (steps) => {
    let trail;
    for (const [index, step] of [...steps].entries()) {
      trail = afterStep(trail, step === '.' ? undefined : step);
      if (loopVerdict(trail, USUAL)) expect(steps.slice(0, index + 1)).toMatch(/([ab]{1,6})\1\1$/);
      expect(trail?.recent.length ?? 0).toBeLessThanOrEqual(6);
    }
  });
  fc.assert(property, SEEDED);
});
