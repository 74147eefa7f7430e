import fc from 'fast-check';
import { expect, test } from 'vitest';
import { splitText } from '../../src/conversation/history-text.js';
import { joinParts, looksCut } from '../../src/conversation/join-parts.js';
import { previewOf } from '../../src/conversation/preview.js';
import { splitCalls } from '../../src/model/text-protocol.js';
import { asSummary } from '../../src/policy/labels.js';
import { clipToBytes, encodedBytes } from '../../src/policy/text.js';

const SEEDED = { seed: 1, numRuns: 200 };
const anyText = fc.string({ unit: 'binary', maxLength: 600, size: 'max' });

test.each([
  ['a clean seam', ['The quick bro', 'wn fox.'], 'The quick brown fox.'],
  ['a repeated phrase', ['One. The quick brown', 'The quick brown fox.'], 'One. The quick brown fox.'],
  ['a short match, which may be chance', ['He had', 'had enough'], 'He hadhad enough'],
  ['text that repeats by nature', ['0,'.repeat(20), '0,'.repeat(20)], '0,'.repeat(40)],
])('joining parts: %s', (_, parts, whole) => {
  expect(joinParts(parts)).toBe(whole);
});

test.each([
  ['```js\ncode', true],
  ['```js\ncode\n```', false],
  ['````\n```\n````', false],
  ['Use ``` to open a fence.', false],
])('%j looks cut: %s', (text, expected) => {
  expect(looksCut(text)).toBe(expected);
});

const JSON_CALL = '{"name":"Write","arguments":{"content":"a } and <function_call>{}</function_call>"}}';
test.each([
  ['closed', `<function_call>${JSON_CALL}</function_call>`, [JSON_CALL]],
  ['fenced', `<function_call>\n\`\`\`json\n${JSON_CALL}\n\`\`\`\n</function_call>`, [JSON_CALL]],
  ['unclosed', `Now: <function_call>${JSON_CALL}`, [JSON_CALL]],
  ['cut', `<function_call>${JSON_CALL.slice(0, -2)}`, [undefined]],
  ['closed, with a brace missing', '<function_call>{"a":{}</function_call>', ['{"a":{}']],
  ['only mentioned', 'Write a <function_call> tag.', []],
])('a text call that is %s', (_, text, calls) => {
  expect(splitCalls(text).flatMap((part) => (part.type === 'call' ? [part.json] : []))).toEqual(calls);
});

const rows = Array.from({ length: 1200 }, (_, id) => ({ id, name: `n${id}` }));
const delimited = (by, end) => [`id${by}name`, ...rows.map(({ id, name }) => id + by + name)].join(end);
test.each([
  ['A JSON array', JSON.stringify(rows, null, 2)],
  ['JSON Lines', rows.map((row) => JSON.stringify(row)).join('\r\n')],
  ['CSV', delimited(',', '\n')],
  ['CSV', `\ufeff${delimited(';', '\r\n')}\r\n`],
  ['CSV', `${delimited(', ', '\r')}\r  \r,\r`],
  ['TSV', delimited('\t', '\n')],
])('%s is previewed as rows', (format, text) => {
  const lines = previewOf(text, 2000).split('\n');
  expect(lines.slice(0, 3)).toEqual([`${format} with 1,200 rows.`, 'Columns: id, name', 'The first 5 rows:']);
  expect(lines.slice(3).map((line) => /n\d/.exec(line)[0])).toEqual(['n0', 'n1', 'n2', 'n3', 'n4']);
});

test.each([1, 20, 100])('a preview shows %i rows when asked to', (count) => {
  for (const text of [delimited(',', '\n'), JSON.stringify(rows)])
    expect(previewOf(text, 2000, { rows: count, bytes: 8000 }).match(/"n\d+"/g)).toHaveLength(count);
});

test('a log full of commas is previewed by its two ends', () => {
  const log = rows.map(({ id }) => `12:00:01,${id} started`).join('\n');
  const [head, tail] = ['12:00:01,0 started\n12:00:01,1 started\n', '12:00:01,1199 started'];
  const left = (log.length - head.length - tail.length).toLocaleString('en');
  expect(previewOf(log, 90)).toBe(`${head}[${left} characters left out: lines 3 to 1,199]\n${tail}`);
});

test('any text is cut to size without breaking a character', () => {
  const property = fc.property(anyText, fc.integer({ min: 2, max: 300 }), (text, size) => {
    const [clipped, summary, pieces] = [clipToBytes(text, size), asSummary(text), splitText(text, size)];
    expect(encodedBytes(clipped)).toBeLessThanOrEqual(size);
    expect(Buffer.byteLength(summary)).toBeLessThanOrEqual(200);
    expect([text.startsWith(clipped), pieces.join('')]).toEqual([true, text]);
    expect([clipped, summary, previewOf(text, size), ...pieces].filter((part) => !part.isWellFormed())).toEqual([]);
  });
  fc.assert(property, SEEDED);
});
