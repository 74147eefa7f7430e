// Ten updates may reach a worker at once, and together they must fit in its reply.
import { expect, test } from 'vitest';
import { moveInput } from '../../src/contract/move.js';
import { questionAnswer } from '../../src/contract/waiting.js';
import { encodedBytes } from '../../src/policy/text.js';
import { checkedUpdate, prepareMessage } from '../../src/service/outgoing.js';

const store: any = { putBlob: async () => ({ ref: `data_${'0'.repeat(24)}` }) };
const named = (name: string) => Array(100).fill({ name, data: new Uint8Array(1) });

test.each([16_000, 1_000_000])('a message of %i characters and 100 files travels small', async (length) => {
  const message = { text: '\u0001'.repeat(length), attachments: named('n'.repeat(255)) };
  expect(encodedBytes(await prepareMessage(store, 's', message))).toBeLessThan(200_000);
});

test('what would make an update large is refused before it is sent, by the name of its field', async () => {
  const withFiles = (name: string) => prepareMessage(store, 's', { text: 'See.', attachments: named(name) });
  await expect(withFiles('n'.repeat(10_000))).rejects.toThrow('attachments.0.name');
  await expect(withFiles('名'.repeat(1000))).rejects.toThrow('attachments: too large');
  const reply = '名'.repeat(16_000);
  expect(() => checkedUpdate(questionAnswer, { answers: Array(4).fill(reply) })).not.toThrow();
  expect(() => checkedUpdate(questionAnswer, { answers: [Array(9).fill(reply)] })).toThrow('answers: too large');
  expect(() => checkedUpdate(moveInput, { workspace: 'w'.repeat(200_000) })).toThrow('workspace: too large');
});
