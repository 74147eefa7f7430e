import headless from '@xterm/headless';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { drawSettings } from '../../src/cli/commands/set-up.js';
import { drawItem, logItem } from '../../src/cli/terminal/draw/index.js';
import { drawMarkdown } from '../../src/cli/terminal/draw/markdown.js';
import { drawApproval, drawQuestion } from '../../src/cli/terminal/draw/prompts.js';
import { runningLines } from '../../src/cli/terminal/outcome.js';
import { prose } from '../../src/cli/terminal/print.js';
import { widthOf } from '../../src/cli/terminal/width.js';
import { resultText } from '../../src/conversation/index.js';
import { callLabel } from '../../src/policy/labels.js';

function review(tool: string, input: any, more = {}): any {
  const approval = { label: callLabel({ name: tool, input }), reason: 'No rule.', input: '{"cut' };
  return { approval, call: { tool, input }, ...more };
}

function ended(tool: string, input: any): any {
  const call = { tool, input, label: callLabel({ name: tool, input }), tail: [], lineCount: 0 };
  return { kind: 'call_end', call, outcome: 'done', preview: 'Created.' };
}

test('Markdown is wrapped at words, with lists, code, links and tables', () => {
  const text =
    '# Plan\n\n1. **Read** the [guide](a.md) before all else\n   - [x] then\n\n```\nif a:\n\tb\n```\n\n|A|B|\n|-|-|\n|1|漢|';
  expect(drawMarkdown(text, 26)).toEqual([
    'Plan',
    '',
    '1. Read the guide (a.md)',
    '   before all else',
    '   • [x] then',
    '',
    '  if a:',
    '      b',
    '',
    'A  B',
    '─  ──',
    '1  漢',
  ]);
});

test('whatever the Markdown, its rows are inert and fit', () => {
  const pieces = [
    'word ',
    '漢',
    '\n',
    '\n\n',
    '**',
    '`',
    '\n```\n',
    '\n- ',
    '\n> ',
    '\n|a|b|\n|-|-|\n',
    '|',
    '<b>',
    '\t',
  ];
  const controls = ['\x1b[2J', '&#27;', '&#x9b;', '\u202e', '[a](\x07)', '\r'];
  const text = fc.string({ unit: fc.constantFrom(...pieces, ...controls), maxLength: 40, size: 'max' });
  const isBad = (row: string) => /[\p{Cc}\u202e]/u.test(row) || widthOf(row) > 40;
  fc.assert(
    fc.property(text, (markdown) => void expect(drawMarkdown(markdown, 40).filter(isBad)).toEqual([])),
    { seed: 1, numRuns: 500 },
  );
});

test('an edit shows as a small diff, and a long write as its start and a count', () => {
  const edit = { file_path: 'a.js', old_string: 'one\ntwo', new_string: 'one\n2' };
  expect(drawItem(ended('Edit', edit), 80)).toEqual(['● Edit: a.js', '  │  one', '  │ -two', '  │ +2']);
  const rows = drawItem(ended('Write', { file_path: 'a.js', content: 'x\n'.repeat(200) }), 80);
  expect(rows.slice(-3)).toEqual(['  │ +x', '  │ … 190 more lines', '  └ Created.']);
});

test('an approval shows every field, and what would not be seen', () => {
  expect(
    drawApproval(review('Bash', { command: 'ls\u200b\rrm x', run_in_background: true }), 80).rows.slice(1),
  ).toEqual(['  │ ls<U+200B>␍rm x', '  │ run_in_background: true', '  No rule.']);
  expect(drawApproval(review('mcp__db__query', { sql: 'a\nb', key: '[redacted:KEY]' }), 80).rows.slice(1, -1)).toEqual([
    '  │ sql:',
    '  │   a',
    '  │   b',
    '  │ key: [redacted:KEY]',
  ]);
});

test('whatever a call holds, a terminal emulator shows all of it, each line under a mark', async () => {
  const pieces = [
    '\n',
    '\r',
    '\b',
    '\0',
    '\x7f',
    '\x9b',
    '\x1b[2K',
    '\x1b[8m',
    '\x1b]0;',
    '\u200b',
    '\u202e',
    '\u2028',
  ];
  const more = ['\u3164', '\ufe00', '\u{e0041}', '\ud800', '  │ ', ' ', '漢', 'rm -r notes', 'x'.repeat(70)];
  const text = fc.array(fc.constantFrom(...pieces, ...more), { maxLength: 10 }).map((parts) => parts.join(''));
  const read = (row: string): string =>
    row
      .replace(/<U\+(\w+)>/g, (_, hex) => String.fromCodePoint(Number.parseInt(hex, 16)))
      .replace(/[␀-␟]/g, (sign) => String.fromCharCode(sign.charCodeAt(0) - 0x2400));
  const isSeenWhole = async (body: string, name: string, width: number): Promise<void> => {
    const command = `${body}\nend`;
    const { rows } = drawApproval(review('Bash', { command, [`?${name}`]: 1 }), width);
    const terminal = new headless.Terminal({ cols: width, rows: rows.length + 1, allowProposedApi: true });
    await new Promise<void>((done) => terminal.write(rows.join('\r\n'), done));
    const shown = rows
      .map((_, y) => terminal.buffer.active.getLine(y).translateToString(true))
      .slice(1, -1)
      .join('\n');
    terminal.dispose();
    expect(shown).not.toMatch(/(?!\n)[\p{C}\p{Zl}\p{Default_Ignorable_Code_Point}]/u);
    const lines = shown.replaceAll('\n  ┆ ', '').split('\n');
    expect(lines.map(read)).toEqual([...command.split('\n'), `?${name}: 1`].map((line) => `  │ ${line}`));
  };
  await fc.assert(fc.asyncProperty(text, text, fc.integer({ min: 30, max: 100 }), isSeenWhole), { seed: 26 });
});

test.for<[string, object, string, string[]]>([
  ['its whole line', {}, 'a\nlimit = 3;\n', ['@@ line 1', ' a', '-limit = 3;', '+limit = 5;']],
  ['each place', { replace_all: true }, '3 and 3\n', ['replace_all: true', '@@ line 1', '-3 and 3', '+5 and 5']],
  ['its pieces, where its place is not certain', {}, '3 and 3\n', ['-3', '+5']],
  ['its pieces, in a minified file', {}, `${'x'.repeat(999)}3`, ['-3', '+5']],
])('an edit is shown with %s', ([, more, existing, lines]) => {
  const input = { file_path: 'a.js', old_string: '3', new_string: '5', ...more };
  const { rows } = drawApproval(review('Edit', input, { existing }), 80);
  expect(rows.slice(1, -1)).toEqual(lines.map((line) => `  │ ${line}`));
});

test('one very long line is abridged in its middle, and can be opened whole', () => {
  const command = `echo ${'x'.repeat(5000)};reboot`;
  const short = drawApproval(review('Bash', { command }), 40, 10);
  expect([short.abridged, short.rows.join('\n')]).toEqual([true, expect.stringMatching(/v shows all.*boot/s)]);
  const body = drawApproval(review('Bash', { command }), 40).rows.filter((row) => /^ {2}[│┆]/.test(row));
  expect(body.map((row) => row.slice(4)).join('')).toBe(command);
});

test('an approval says so when it has only the start of the call', () => {
  expect(drawApproval(review('Bash', { command: 'ls' }, { call: undefined }), 80).rows.slice(1, 3)).toEqual([
    '  │ {"cut',
    '  The whole call could not be read. This is at most its first 4 KB.',
  ]);
});

test('questions, plans and commands that still run are shown', () => {
  const options = [{ label: 'Postgres', description: 'As in production' }, { label: 'SQLite' }];
  expect(drawQuestion({ question: 'Which?', header: 'Store', options }, false, 80)).toEqual([
    'Question (Store): Which?',
    '  1. Postgres · As in production',
    '  2. SQLite',
  ]);
  const todos: any = ['completed', 'in_progress', 'pending'].map((status, index) => ({ status, content: `${index}` }));
  expect(logItem({ kind: 'plan', todos })).toEqual(['● Plan: 1 of 3 done', '  ✓ 0', '  ▸ 1', '  ○ 2']);
  expect(runningLines('s', { runningCommands: [{ id: '1', subject: 'make' }] })).toEqual([
    '1 command still running:',
    '  make',
    'To stop it: perdure kill s',
  ]);
});

test('settings are grouped by source, and neither a source nor a value is cut', () => {
  const settings = [
    { key: 'permissions.deny', value: ['Read(./.env)', 'Bash(curl:*)'], source: '/shop/.claude/settings.local.json' },
    { key: 'maxSteps', value: 1000, source: 'default' },
  ];
  expect(drawSettings(settings, 40)).toEqual([
    'Defaults',
    '  maxSteps: 1000',
    '',
    'From /shop/.claude/settings.local.json',
    '  permissions.deny: [ "Read(./.env)",',
    '    "Bash(curl:*)" ]',
  ]);
});

test('a finding is wrapped at words on a terminal, and is one line in a pipe', () => {
  const text = 'statusLine is not used here';
  expect(prose(text, { isTTY: true, columns: 24 } as any, 'warn  ')).toBe('warn  statusLine is not\n      used here');
  expect(prose(text, {} as any, 'warn  ')).toBe(`warn  ${text}`);
});

test("what was added to a result does not run on from the result's last line", () => {
  const content = ['const b = 2;', '[A rule]'].map((text) => ({ type: 'text' as const, text }));
  expect(resultText({ content })).toBe('const b = 2;\n[A rule]');
});
