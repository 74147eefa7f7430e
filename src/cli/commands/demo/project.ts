/** The small project that the web demo's sessions work on. Its rounding is wrong. */

export const WRONG_ROUNDING = '  return Math.round(amount * 100) / 100;';

export const PROJECT: Record<string, string> = {
  'package.json': '{ "name": "billing", "type": "module" }\n',
  'src/money.js': `export function toCents(amount) {\n${WRONG_ROUNDING}\n}\n`,
  'src/invoice.js': `import { toCents } from './money.js';

export function total(lines) {
  return toCents(lines.reduce((sum, { price, count }) => sum + price * count, 0));
}
`,
  'test/invoice.test.js': `import assert from 'node:assert/strict';
import test from 'node:test';
import { total } from '../src/invoice.js';

test('half a cent rounds up', () => assert.equal(total([{ price: 1.005, count: 1 }]), 1.01));
`,
};
