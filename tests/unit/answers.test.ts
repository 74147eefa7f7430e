import fc from 'fast-check';
import { expect, test } from 'vitest';
import { answerText } from '../../src/conversation/answers.js';
import { checkAnswer } from '../../src/workflows/calls/questions.js';

const asking = (labels, more = {}) => ({ question: 'Which?', options: labels.map((label) => ({ label })), ...more });
const ONE = asking(['North', 'South']);
const MANY = asking(['North', 'South', 'East, far'], { multiSelect: true });
const SIZES = asking(['2', '1', '16']);
const heard = (question, text) => answerText([question], { text }).replace('The user answered:\nWhich?\n→ ', '');

test.each([
  ['2', ONE, 'South'],
  [' south ', ONE, 'South'],
  ['0', ONE, '0'],
  ['3', ONE, '3'],
  ['1, 2', ONE, '1, 2'],
  ['2,north', MANY, 'South, North'],
  ['east, far', MANY, 'East, far'],
  ['1, but not yet', MANY, '1, but not yet'],
  ['1', SIZES, '1'],
  ['3', SIZES, '3'],
  ['1', asking([]), '1'],
])('the reply %j (%#)', (text, question, expected) => {
  expect(heard(question, text)).toBe(expected);
});

test('several questions take one reply each, or one text for all', () => {
  expect(answerText([ONE, MANY], { answers: ['1', ['2', 'West']] })).toBe(
    'The user answered:\nWhich?\n→ North\nWhich?\n→ South, West',
  );
  expect(answerText([ONE, MANY], { text: '1' })).toBe('The user answered all the questions at once: 1');

  const state: any = { subagents: [{ questions: [{ id: 'q', questions: [ONE, MANY] }] }] };
  for (const answer of [{ text: '1' }, { answers: ['1', '2'] }]) checkAnswer(state, answer);
  expect(() => checkAnswer(state, { answers: ['1'] })).toThrow(
    'answers: expected 2, one for each question, and got 1.',
  );
});

test("any reply reaches the model as options' labels, or else as it was typed", () => {
  const words = fc.array(fc.oneof(fc.constantFrom('1', '2', '9', 'north', ',', ' '), fc.string()), { minLength: 1 });
  const property = fc.property(words, fc.boolean(), (parts, multiSelect) => {
    const text = parts.join('');
    const said = heard({ ...ONE, multiSelect }, text);
    if (said !== text) expect(said).toMatch(multiSelect ? /^(North|South)(, (North|South))*$/ : /^(North|South)$/);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('a literal answer is never read as the number of an option', () => {
  expect(answerText([ONE, MANY], { answers: ['2', ['North', '1, 2']], literal: true })).toBe(
    'The user answered:\nWhich?\n→ 2\nWhich?\n→ North, 1, 2',
  );
});
