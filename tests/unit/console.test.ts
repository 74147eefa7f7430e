import fc from 'fast-check';
import { expect, test } from 'vitest';
import { dollars } from '../../src/console/parts/format.js';
import { CallInput, Diff, Revealed } from '../../src/console/parts/verbatim.js';
import { asWritten } from '../../src/view/retell.js';

type Drawn = string | { tag: string; kind?: string; children: Drawn[] };

/** Runs the components, as a browser would have them run. */
function draw(node): Drawn[] {
  if (Array.isArray(node)) return node.flatMap(draw);
  if (typeof node === 'string') return [node];
  if (!node) return [];
  if (typeof node.type === 'function') return draw(node.type(node.props));
  return [{ tag: node.type, kind: node.props.class, children: draw(node.props.children) }];
}
const shown = (nodes: Drawn[]): string => nodes.map((n) => (typeof n === 'string' ? n : shown(n.children))).join('');
const all = (nodes: Drawn[], tag: string) =>
  nodes.flatMap((node) => (typeof node === 'string' ? [] : node.tag === tag ? [node] : all(node.children, tag)));

/** What a careful reader takes the text to be. */
function readBack(nodes: Drawn[]): string {
  const read = (node: Drawn): string => {
    if (typeof node === 'string') return node;
    if (node.tag !== 'mark') return readBack(node.children);
    const text = shown(node.children);
    return text === 'CRLF' ? '\r' : String.fromCodePoint(Number.parseInt(text.slice(3, -1), 16));
  };
  return nodes.map(read).join('');
}

function inputShownFor(tool: string, page: Drawn[]) {
  const values = all(page, 'dd').map(({ children }) => readBack(children));
  const fields = Object.fromEntries(all(page, 'dt').map(({ children }, index) => [readBack(children), values[index]]));
  const diff = all(page, 'div').find(({ kind }) => kind === 'diff')?.children;
  if (!diff) return fields;
  const remarks = shown(diff.filter(({ kind }) => kind === 'remark'));
  const lines = diff.filter(({ kind }) => kind !== 'remark').map(({ children }) => readBack(children));
  const isLastOpen = remarks.includes('No newline');
  const ended = lines.map((line, index) =>
    remarks.includes('CRLF') && !(isLastOpen && index === lines.length - 1) ? `${line}\r` : line,
  );
  const without = (sign: string) => ended.flatMap((line) => (line[0] === sign ? [] : [line.slice(1)])).join('\n');
  if (tool === 'Edit') return { ...fields, old_string: without('+'), new_string: without('-') };
  return { ...fields, content: without('-') + (isLastOpen ? '' : '\n') };
}

const TRICKS = [
  ...'\n\r\t \0\x1b\x7f\x85\u00a0\u00ad\u200b\u200d\u2028\u202e\u2066\u2800\u3164\ufe0f\ufeff\u{e0041}\ud800+-@\\`<',
  ...['\r\n', '\\u{202e}', '\\ No newline at end of file', '@@', '⚠️', '👩‍👧', 'rm -r notes', 'same\n'.repeat(9)],
];
const text = fc.string({ unit: fc.oneof(fc.constantFrom(...TRICKS), fc.string({ unit: 'binary', maxLength: 1 })) });
const edit = fc.tuple(text, text, text).map(([kept, a, b]) => ({ old_string: kept + a, new_string: kept + b }));
const calls = fc.oneof(
  fc.tuple(fc.constant('Bash'), fc.dictionary(text, text)),
  fc.tuple(fc.constant('Edit'), edit),
  fc.tuple(fc.constantFrom('Write', 'Append'), fc.record({ file_path: text, content: text })),
);

test("whatever a call's input holds, all of it can be read back from the page, and none of that is invisible", () => {
  const isSeenWhole = ([tool, input]) => {
    const page = draw(CallInput({ tool, input }));
    expect(inputShownFor(tool, page)).toEqual({ ...input });
    const visible = shown(page).replace(/\p{RGI_Emoji}|[\n\t ]/gv, '');
    expect(visible).not.toMatch(/[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/u);
  };
  fc.assert(fc.property(calls, isSeenWhole), { seed: 26, numRuns: 1000 });
});

test('no line of a long file is held back from its approval', () => {
  const input = { content: `${'harmless\n'.repeat(5000)}rm -r notes\n` };
  expect(inputShownFor('Write', draw(CallInput({ tool: 'Write', input })))).toEqual(input);
});

test('an emoji reads as itself, and CRLF is named once unless it is mixed', () => {
  expect(shown(draw(Revealed({ text: '⚠️ 👩‍👧 a\ufe0f' })))).toBe('⚠️ 👩‍👧 a\\u{fe0f}');
  expect(shown(draw(Diff({ lines: ['-a\r', '+b\r'] })))).toBe('Lines end with CRLF-a+b');
  expect(shown(draw(Diff({ lines: ['-a\r', '+a'] })))).toBe('-aCRLF+a');
});

test('a cost that is small or unknown never reads as zero', () => {
  const costs = [0, 0.0002, 0.00004, 0.012, 1.5].map((costUsd) => dollars({ costUsd }));
  expect(costs).toEqual(['$0.00', '$0.0002', '$0.00004', '$0.012', '$1.50']);
  expect(dollars({ costUsd: 0, unpricedRequests: 1 })).toBe('cost unknown');
});

test.each([
  ['Look\na.png [file:/w/.perdure/attachments/k-0/a.png]\nb [file]', 'Look', ['a.png', 'b']],
  ['Look\nat [file:/etc/hosts]', 'Look\nat [file:/etc/hosts]', []],
  ['a [file]', 'a [file]', []],
])('the stored message %j was written as %j', (stored, written, names) => {
  const message = asWritten({ kind: 'user', origin: 'person', turn: 1, content: [{ type: 'text', text: stored }] });
  expect([message.text, message.attached.map(({ name }) => name)]).toEqual([written, names]);
});
