import { expect, test } from 'vitest';
import { accept, emptyInbox, hasRoomFor, nextDelivery, parseCommand } from '../../src/policy/inbox.js';
import { checkMessage } from '../../src/workflows/checks.js';

/** A text that starts with `later` asks to wait for the next turn. */
const message = (text) => ({ id: text.slice(0, 20), text, ...(text.startsWith('later') && { delivery: 'queue' }) });

test.each([
  ['/switch model to big', { name: 'model', model: 'big' }],
  [' /MODEL big\n', { name: 'model', model: 'big' }],
  ['/compact keep the ids', { name: 'compact', instructions: 'keep the ids' }],
  ['/stop', { name: 'stop' }],
  ['/new/folder is missing', undefined],
  ['/stop the server first', undefined],
])('%j as a command', (text, command) => {
  expect(parseCommand(message(text))).toEqual(command);
});

test.each([
  [['a', 'later', 'b'], true, ['a', 'b']],
  [['later', 'a', 'later too'], false, ['later', 'a']],
  [['a', '/compact', 'b'], true, ['a']],
  [['/compact', 'b'], true, ['/compact']],
  [['/new', 'b'], true, undefined],
  [['/new', 'b'], false, ['/new']],
])('of %j, with midTurn %s, these come next: %j', (texts, midTurn, next) => {
  expect(nextDelivery(texts.map(message), midTurn)?.messages.map(({ text }) => text)).toEqual(next);
});

test('a full inbox still takes a repeat and /stop', () => {
  const [inbox, large] = [emptyInbox(), message('x'.repeat(999_950))];
  expect([accept(inbox, large), accept(inbox, large)]).toEqual([true, false]);
  expect([message('more'), large, message('/stop')].map((next) => hasRoomFor(inbox, next))).toEqual([
    false,
    true,
    true,
  ]);
});

test('a message that does not fit is refused as InboxFull, until the inbox has room again', () => {
  const inbox = emptyInbox();
  accept(inbox, message('x'.repeat(999_950)));
  expect(() => checkMessage(message('more'), inbox)).toThrow(
    expect.objectContaining({ type: 'InboxFull', nonRetryable: true }),
  );
  expect(checkMessage(message('more'), emptyInbox())).toMatchObject({ text: 'more' });
});
