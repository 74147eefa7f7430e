import fc from 'fast-check';
import { expect, test } from 'vitest';
import { redactor } from '../../src/secrets/index.js';
import { decodeText, encodeText } from '../../src/text/encoding.js';
import { asTerminalShows } from '../../src/text/terminal.js';
import { shownOutput } from '../../src/tools/bash.js';
import { reportOn } from '../../src/workspace/commands/report.js';

const services = { redact: redactor(['dummy-token-1234']) } as never;
const shown = (bytes: Buffer) => shownOutput(reportOn({}, [{ offset: 0, bytes }]), services);
const frames = Array.from({ length: 200 }, (_, n) => `\r\x1b[2K\x1b[32m${n + 1}/200\x1b[0m`).join('');

test.each([
  ['a progress line', `start\n${frames}\ndone\n`, 'start\n200/200\ndone\n', true],
  ['a shorter frame', 'abcdef\rxy\n', 'xycdef\n', true],
  ['a block of lines', 'a 1\nb 1\n\x1b[2Aa 2\nb 2\n', 'a 2\nb 2\n', true],
  ['an erased block', 'a\nb\nc\n\x1b[2F\x1b[Jd', 'a\nd', true],
  ['a spinner', 'wait |\b/\b-\bok', 'wait ok', true],
  ['colours, a title and a link', '\x1b]0;t\x07\x1b[1;31ma\x1b(B\x1b[m \x1b]8;;u\x1b\\b\x1b]8;;\x1b\\', 'a b', false],
  ['CRLF', 'a\r\nb\r\r\n', 'a\nb\n', false],
  ['a cleared screen', 'a\x1b[H\x1b[2Jb', 'a\nb', false],
  [
    'long and many lines',
    `\x1b[m${'😀x'.repeat(5000)}${'\ny'.repeat(500)}`,
    '😀x'.repeat(5000) + '\ny'.repeat(500),
    false,
  ],
])('a terminal shows %s', (_, output, text, redrawn) => {
  expect(asTerminalShows(output)).toEqual({ text, redrawn });
});

test('moves of the cursor cannot blow the output up', () => {
  const output = '\x1b[4000Cx\n'.repeat(10_000);
  const { text } = asTerminalShows(output);
  expect([text.length < output.length, text.match(/x/g).length]).toEqual([true, 10_000]);
});

test('a secret that is partly written over stays masked', () => {
  expect(shown(Buffer.from('dummy-token-1234\rab')).text).not.toContain('token');
});

const CSV = 'name,price\ncafé,5 €\n';
test.each([
  ['Windows-1252', Buffer.from(CSV.replace('€', '\x80'), 'latin1'), CSV],
  ['UTF-16', Buffer.from(`\ufeff${CSV}`, 'utf16le'), CSV],
  ['UTF-16', Buffer.from(CSV, 'utf16le').swap16(), CSV],
  ['line 3', Buffer.concat([Buffer.from(CSV), Buffer.of(0xff)]), `${CSV}\ufffd`],
  ['NUL', Buffer.from('a\0b\0'), 'a\ufffdb\ufffd'],
  ['NUL', Buffer.from('a\n\xff\xfeb\0c\0\n\0', 'latin1'), 'a\n\ufffd\ufffdb\ufffdc\ufffd\n\ufffd'],
])('output is decoded, with a remark on %s', (remark, bytes, text) => {
  expect(shown(bytes)).toEqual({ text, remarks: [expect.stringContaining(remark)] });
});

test.each([CSV, 'id,Q1,Q2\n1,10,20\n3,5,6\n', '1,10,20\n3,5,6\n', 'id, Q1\n1, 10\n', 'a,b\n"1,5",2\n'])(
  'the table %j, with lines that end in CR, is not taken for a progress line',
  (table) => {
    expect(shown(Buffer.from(table.replaceAll('\n', '\r')))).toEqual({ text: table, remarks: [] });
  },
);

test('a progress line with a comma is not taken for a table', () => {
  expect(shown(Buffer.from('1 kB, 10%\r2 kB, 20%\r')).text).toBe('2 kB, 20%');
});

test('a character that a gap cuts is no sign of another encoding', () => {
  const pieces = [
    { offset: 0, bytes: Buffer.from('a€').subarray(0, 3) },
    { offset: 9, bytes: Buffer.from('€b').subarray(2) },
  ];
  expect(shownOutput(reportOn({}, pieces), services)).toEqual({
    text: 'a\ufffd\n[6 bytes of output left out]\n\ufffdb',
    remarks: [],
  });
});

test('any bytes among UTF-8 are shown as valid text, and written back as they were', () => {
  const property = fc.property(fc.uint8Array({ min: 0x7f, maxLength: 12 }), (noise) => {
    const bytes = Buffer.concat([Buffer.from('é日💀'.repeat(4)), noise, Buffer.from('💀')]);
    const { text, lossless = text, encoding } = decodeText(bytes);
    expect([text.isWellFormed(), encoding.charset, encodeText(lossless, encoding)]).toEqual([true, 'utf-8', bytes]);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
