import { expect, test } from 'vitest';
import { meaningOf } from '../../src/cli/live/slash-words.js';
import { Editor } from '../../src/cli/terminal/editor/index.js';
import { decodeKeys } from '../../src/cli/terminal/editor/keyboard.js';

const [UP, LEFT, ALT_ENTER] = ['\x1b[A', '\x1b[D', '\x1b\r'];

/** Each piece is one read from the terminal. */
function typed(...pieces: string[]) {
  const sent: string[] = [];
  const words = () => ['/compact', '/cost', '/status'];
  const editor = new Editor({ label: '> ', history: ['old\ndraft'], words, submit: (text) => sent.push(text) });
  pieces.forEach(decodeKeys({ press: (key) => editor.press(key), paste: (text) => editor.insert(text) }));
  return { editor, sent, draft: editor.text };
}

test.for<[string, string[], string[], string]>([
  ['a paste in several reads', ['\x1b[200~a\r/ne', 'w\r', '\n\tb\r\x1b[2', '01~'], [], 'a\n/new\n\tb\n'],
  ['a paste that the terminal does not mark', ['a\r/new\rb\r'], [], 'a\n/new\nb\n'],
  ['a backslash and Alt-Enter', ['a\\\r', 'b', ALT_ENTER, 'c\r'], ['a\nb\nc'], ''],
  ['Enter on an empty draft', ['\r', '\r'], [], ''],
  ['Up within a draft', ['abc', ALT_ENTER, 'd', UP, 'X'], [], 'aXbc\nd'],
  ['Up through the history', ['new\r', UP, UP], ['new'], 'old\ndraft'],
  ['Backspace over a line end', ['a', ALT_ENTER, 'b', LEFT, '\x7f'], [], 'ab'],
  ['Tab after a slash', ['/s\t', '\r', '/c\t'], ['/status '], '/co'],
])('the editor takes %s', ([, pieces, sent, draft]) => {
  expect(typed(...pieces)).toMatchObject({ sent, draft });
});

test('the cursor is placed by columns, and a tall draft shows the rows around it', () => {
  expect(typed('1\r2\r3\r漢字').editor.layOut(20, 2)).toEqual({
    rows: ['  3', '  漢字', '4 lines in all'],
    cursor: { row: 1, column: 6 },
  });
});

test('a slash word is done, sent on, or refused', () => {
  const kindOf = (text: string) => meaningOf(text, [{ name: 'git:commit' }]).kind;
  const sent = ['/model haiku', '/compact the API', '/git:commit now', '/etc/hosts is wrong', '/tmp is full', '/x\ny'];
  for (const text of sent) expect(kindOf(text), text).toBe('send');
  for (const text of ['/modle', '/model', '/new topic', '/cost now']) expect(kindOf(text), text).toBe('refuse');
  expect(['/Cost', '/status ', '/quit'].map(kindOf)).toEqual(['cost', 'status', 'exit']);
  expect(meaningOf('/clear', [])).toEqual({ kind: 'send', text: '/new' });
});
