import { Lexer } from 'marked';
import { expect, test } from 'vitest';
import { EMPTY_VIEW, eventsBehind, fold } from '../../src/view/index.js';

function folded(...events) {
  let view = EMPTY_VIEW;
  const items = events.flatMap((event) => {
    const next = fold(view, event, 'root');
    view = next.view;
    return next.items;
  });
  return { view, items };
}

const start = (callId: string) => ({ type: 'tool_start', callId, tool: 'Bash', label: `Bash: ${callId}`, input: {} });
const approval = (id: string, session = 'root') => ({ id, session, label: 'Bash: a' });
const turnEnd = { type: 'turn_end', end: { outcome: 'answered', text: 'Answer.' } };

test('a reply is a remark only if the turn goes on, and a retry withdraws its draft', () => {
  const { view, items } = folded(
    { type: 'message', text: 'First.' },
    start('a'),
    { type: 'message', text: 'Answer.' },
    turnEnd,
    { type: 'request' },
    { type: 'delta', kind: 'text', text: 'Abandoned' },
    { type: 'retry', reason: '' },
  );
  expect(items).toMatchObject([{ kind: 'remark', text: 'First.' }, { kind: 'call_start' }, { kind: 'turn_end' }]);
  expect([view.draft, view.calls]).toEqual([undefined, []]);
});

test('parallel calls keep their own output: its last lines, cleaned, and their count', () => {
  const { view, items } = folded(
    start('a'),
    start('b'),
    { type: 'tool_output', callId: 'a', text: '1\n2\n3\n\x1b[31m4\x1b[0m\n10%\r' },
    { type: 'tool_output', callId: 'b', text: 'other\n' },
    { type: 'tool_output', callId: 'a', text: '100%' },
    { type: 'tool_end', callId: 'a', tool: 'Bash', outcome: 'done', preview: '' },
  );
  expect(items.at(-1)).toMatchObject({ call: { label: 'Bash: a', tail: ['2', '3', '4', '100%'], lineCount: 5 } });
  expect(view.calls).toMatchObject([{ id: 'b', tail: ['other'] }]);
});

test('a prompt is shown once, even if a late status still has it', () => {
  const status: any = { pendingApprovals: [approval('1')], pendingQuestions: [{ id: '2', session: 'root' }] };
  const { view, items } = folded(
    { type: 'approval_requested', approval: approval('1') },
    { type: 'approval_answered', approvalId: '1' },
    ...eventsBehind(status),
  );
  expect(items.map(({ kind }) => kind)).toEqual(['approval', 'question']);
  expect(view.prompts).toMatchObject([{ kind: 'question', id: '2' }]);
});

test("a subagent's prompt outlives the turn, but not the subagent", () => {
  const asked = [approval('1'), approval('2', 'child')].map((one) => ({ type: 'approval_requested', approval: one }));
  expect(folded(...asked, turnEnd).view.prompts).toMatchObject([{ id: '2' }]);
  const ended = { type: 'subagent', session: 'child', state: 'interrupted' };
  expect(folded(...asked, ended).view.prompts).toMatchObject([{ id: '1' }]);
});

test.each([
  ['```sh', '# a comment', 'code'],
  ['````md', '```\n# a comment\n```', 'code'],
  ['~~~', '# a comment', 'code'],
  ['```\nclosed\n```', '# A heading', 'heading'],
])('a long draft that begins with %j and goes on with %j is still %s once it is cut', (opening, line, type) => {
  const pieces = `${opening}\n${`${line}\n`.repeat(2000)}`.match(/.{1,37}/gs);
  const { text } = folded(...pieces.map((piece) => ({ type: 'delta', kind: 'text', text: piece }))).view.draft;
  expect(text.length).toBeLessThan(8100);
  expect(new Set(Lexer.lex(text).map((token) => token.type))).toEqual(new Set([type]));
});
