import fc from 'fast-check';
import { expect, test } from 'vitest';
import { contextSettings } from '../../src/contract/settings.js';
import { withoutOldest, withSummary } from '../../src/conversation/compaction.js';
import { sizeOf } from '../../src/conversation/index.js';
import { itemTokens, setupTokens } from '../../src/conversation/tokens.js';
import { buildRequest } from '../../src/model/request.js';
import { planFit } from '../../src/policy/context-budget.js';
import { REMEDIES } from '../../src/policy/recovery/index.js';
import { maxTokensFor } from '../../src/policy/recovery/output-budget.js';
import { admit } from '../../src/testing/checks/admit.js';
import { modelTable } from '../../src/testing/models.js';
import { defaultCountTokens } from '../../src/testing/prompt.js';
import { png } from '../support/images.js';
import { SONNET } from '../support/scripts.js';

const SETTINGS = contextSettings.parse({});
const LIVE = 'The live request.';
const setup = {
  system: 'A system prompt.',
  tools: [{ name: 'Bash', description: 'Runs.', inputSchema: { type: 'object' }, parallel: false }],
  serverTools: [],
};
const text = (text) => ({ type: 'text', text });
const person = (turn, content) => ({ kind: 'user', origin: 'person', turn, content });
const reply = (content) => ({ kind: 'reply', step: 1, model: SONNET, end: 'calls', content });
const conversationOf = (items, tokens = setupTokens(setup) + itemTokens(items)) => ({
  setup,
  items,
  tokens,
  cleared: { calls: 0, tokens: 0 },
});

/** Throws what the strict endpoint would answer 400 with. */
function send({ items, tokens }, window, clear = 0) {
  const facts = { window, maxOutput: 128_000, thinking: 'adaptive', efforts: [], toolProtocol: 'native' };
  const maxTokens = maxTokensFor([16_384], 0, facts, tokens);
  const { body, headers } = buildRequest({ model: SONNET, facts, setup, items, maxTokens, clear });
  const models = modelTable({ [SONNET]: { window } });
  const rules = { models, contextEditing: true, foreignThinking: 'drop', countTokens: defaultCountTokens };
  const { inputTokens } = admit(JSON.parse(JSON.stringify(body)), headers, rules);
  expect(inputTokens + maxTokens).toBeLessThanOrEqual(window);
  return JSON.stringify(body.messages);
}

function compacted(conversation, window, layer, settings = SETTINGS) {
  const squeeze = { conversation, turn: 2, window, tokens: conversation.tokens, historyRef: 'data_0' };
  const { items, tokens } = layer === 2 ? withSummary(squeeze, 'A summary.', settings) : withoutOldest(squeeze);
  return conversationOf(items, tokens);
}

/** A reply and its results. A call whose result is null has lost it. */
function exchange(said, results, id) {
  const calls = results.map((_, index) => ({ type: 'tool_use', id: `c${id}-${index}`, name: 'Bash', input: { said } }));
  const given = results.flatMap((result, index) =>
    result ? [{ kind: 'result', callId: calls[index].id, tool: 'Bash', ...result }] : [],
  );
  return [reply([text(said), ...calls]), ...given];
}

test('any history, under any window, becomes a request that the strict endpoint accepts', () => {
  const anyText = fc
    .tuple(fc.constantFrom('word ', '汉字', '😀', ' \n', '\ud800x', '"\\\0'), fc.constantFrom(0, 1, 30, 600, 12_000))
    .map(([piece, count]) => piece.repeat(count));
  const image = { type: 'image', mediaType: 'image/png', data: png(1000, 750).toString('base64'), tokens: 1000 };
  const content = fc.array(fc.oneof({ arbitrary: anyText.map(text), weight: 8 }, fc.constant(image)), { maxLength: 2 });
  const result = fc.option(fc.record({ outcome: fc.constantFrom('done', 'error', 'interrupted'), content }));
  const move = fc.oneof(
    fc.record({ content }),
    fc.record({ said: anyText.map((said) => said.toWellFormed()), results: fc.array(result, { maxLength: 4 }) }),
  );
  const turn = fc.array(move, { maxLength: 12 });
  const itemsOf = (moves, turn) =>
    moves.flatMap(({ content, said, results }, index) =>
      content ? [{ ...person(turn, content), origin: 'hook' }] : exchange(said, results, `${turn}-${index}`),
    );

  const windows = fc.integer({ min: 2000, max: 200_000 });
  const property = fc.property(turn, turn, windows, fc.boolean(), (first, second, window, summariserWorks) => {
    let conversation = conversationOf([...itemsOf(first, 1), person(2, [text(LIVE)]), ...itemsOf(second, 2)]);
    let floor;
    for (let round = 0; round <= REMEDIES.overflow; round++) {
      const fit = planFit(sizeOf(conversation), { window, clearing: true }, SETTINGS, floor);
      if (fit.type === 'send') return void expect(send(conversation, window, fit.clear)).toContain(LIVE);
      if (summariserWorks && round === 0) conversation = compacted(conversation, window, 2);
      else if (fit.how !== 'summary') conversation = compacted(conversation, window, 3);
      floor = sizeOf(conversation);
    }
    expect.unreachable('The context never fitted.');
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test('wherever the boundary falls, and after a second compaction, calls stay with their results', () => {
  const done = { outcome: 'done', content: [text('A result.')] };
  const results = [[done], [done, done], [{ ...done, outcome: 'interrupted' }, done], [done], [done, done]];
  const history = conversationOf([person(2, [text(LIVE)]), ...results.flatMap((of, id) => exchange('Next.', of, id))]);
  for (let keepMessages = 1; keepMessages <= 12; keepMessages++) {
    for (const layer of [2, 3]) {
      const once = compacted(history, 200_000, 2, { ...SETTINGS, keepMessages });
      const sent = send(compacted(once, 200_000, layer), 200_000);
      expect(sent).toMatch(/The live request\..*"id":"c4-1".*"tool_use_id":"c4-1"/);
      expect(sent).not.toContain('no recorded result');
    }
  }
});

const SIZE = { fixed: 2000, messages: 50, calls: 20, cleared: 0, clearable: 60_000, clearedTokens: 0 };
test.each([
  ['below every threshold', 1_000_000, { tokens: 119_999 }, undefined, { type: 'send', clear: 0 }],
  ['at the first', 1_000_000, { tokens: 120_000 }, undefined, { type: 'send', clear: 17 }],
  ['with little to clear', 1_000_000, { tokens: 120_000, cleared: 5, clearable: 900 }, undefined, { clear: 5 }],
  ['at the second', 1_000_000, { tokens: 150_000 }, undefined, { how: 'summary' }],
  ['at 75% of a small window', 70_000, { tokens: 52_500 }, undefined, { how: 'summary' }],
  ['just after a compaction that freed nothing', 70_000, { tokens: 56_000 }, { tokens: 55_000 }, { type: 'send' }],
  ['with much that is cleared', 70_000, { tokens: 9000, clearedTokens: 105_000 }, undefined, { how: 'summary' }],
  [
    'if that summary failed',
    70_000,
    { tokens: 9000, clearedTokens: 105_000 },
    { clearedTokens: 105_000 },
    { type: 'send' },
  ],
  ['with no room for a reply', 70_000, { tokens: 69_000 }, { tokens: 69_000 }, { how: 'summary_or_drop' }],
  ['with no room beside the tools', 2100, { tokens: 2000 }, undefined, { type: 'hopeless' }],
])('the fit %s', (_, window, size, floor, expected) => {
  expect(planFit({ ...SIZE, ...size }, { window, clearing: true }, SETTINGS, floor)).toMatchObject(expected);
});
