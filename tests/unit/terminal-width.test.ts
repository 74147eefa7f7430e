import fc from 'fast-check';
import { expect, test } from 'vitest';
import { layOutTable } from '../../src/cli/terminal/print.js';
import { truncate, widthOf, wrapExactly } from '../../src/cli/terminal/width.js';

const ROWS = [
  ['ID', 'STATE', 'TASK'],
  ['session-20261221-abcdef', 'answered', '漢字'.repeat(40)],
  ['short', '🙂', 'Tidy up'],
];

test('a table fits the width in columns, and keeps its ids whole', () => {
  expect(layOutTable(ROWS, 50)).toEqual([
    'ID                       STATE     TASK',
    'session-20261221-abcdef  answered  漢字漢字漢字漢…',
    'short                    🙂        Tidy up',
  ]);
  for (let width = 20; width < 220; width++)
    expect(Math.max(...layOutTable(ROWS, width).map((line) => widthOf(line)))).toBeLessThanOrEqual(width);
});

test('a table for a pipe is not cut', () => {
  expect(layOutTable(ROWS)[1]).toBe(`session-20261221-abcdef  answered  ${'漢字'.repeat(40)}`);
});

test('a cut never splits a character', () => {
  expect(truncate('ab👩‍👩‍👧cd', 5)).toBe('ab👩‍👩‍👧…');
});

test('code is wrapped without losing a character', () => {
  const text = fc.string({ unit: fc.constantFrom('a', ' ', '漢', '🙂', 'e\u0301'), maxLength: 200 });
  fc.assert(
    fc.property(text, fc.integer({ min: 2, max: 40 }), (line, width) => {
      const rows = wrapExactly(line, width);
      expect([rows.join(''), rows.filter((row) => widthOf(row) > width)]).toEqual([line, []]);
    }),
  );
});
