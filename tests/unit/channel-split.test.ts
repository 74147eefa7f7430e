import fc from 'fast-check';
import { expect, test } from 'vitest';
import { splitMarkdown } from '../../src/channels/split.js';
import { chatOfSession, sessionOfChat } from '../../src/policy/chat-names.js';

const split = (text: string, limit: number) => [...splitMarkdown(text, (piece) => piece.length <= limit)];

test.for([
  ['one two\n\nthree four', 14, ['one two', 'three four']],
  ['```js\naaaa\nbbbb\ncccc\n```\nend', 20, ['```js\naaaa\nbbbb\n```', '```js\ncccc\n```\nend']],
  ['````\n```\naaaa\nbbbb\n````', 20, ['````\n```\naaaa\n````', '````\nbbbb\n````']],
  ['👩‍👩‍👧👩‍👩‍👧', 12, ['👩‍👩‍👧', '👩‍👩‍👧']],
  [' \n', 10, []],
] as const)('splits %j at %i', ([text, limit, pieces]) => expect(split(text, limit)).toEqual(pieces));

test('every piece fits and is well formed, and no word is lost', () => {
  const parts = fc.array(fc.constantFrom('word', '😀', ' ', '\n', '\n\n', '\n```\n', '\n~~~~\n', '\u0301'), {
    size: 'large',
  });
  const words = (text: string) => text.replace(/[\s`~]/g, '');
  fc.assert(
    fc.property(parts, fc.integer({ min: 30, max: 200 }), (all, limit) => {
      const pieces = split(all.join(''), limit);
      expect(pieces.filter((piece) => piece.length > limit || !piece.isWellFormed())).toEqual([]);
      expect(words(pieces.join(''))).toBe(words(all.join('')));
    }),
    { seed: 1, numRuns: 40 },
  );
});

test.for([{ id: '42' }, { id: '-100', thread: '7' }, { id: '!a:b%3A', thread: '1.2' }])(
  'names the session of %j',
  (chat) => expect(chatOfSession(sessionOfChat('my-chat', chat))).toEqual({ channel: 'my-chat', chat }),
);
