import { expect, test } from 'vitest';
import { SONNET } from '../support/scripts.js';
import { SPEND, session } from './harness.js';
import { calls, cut, failing, tool } from './script.js';

const models = { [SONNET]: { window: 100_000 } };
/** A step that leaves the context at this size. */
const reaching = (tokens: number) => ({ ...calls(tool()), tokens });
const layers = ({ recoveries }) => recoveries.filter(({ type }) => type === 'compact').map(({ layer }) => layer);
const noSummary = { summarise: () => ({ kind: 'failed' as const, reason: 'It was cut.' }) };

test('a context past its threshold is summarised once, and the summary is billed', async () => {
  const s = session({ models, replies: [reaching(80_000), calls(tool()), 'Done.'] });
  const { recoveries, costUsd } = await s.run();
  expect([recoveries, costUsd]).toEqual([
    [{ type: 'compact', layer: 2, before: 80_000, after: 1000 }],
    4 * SPEND.costUsd,
  ]);
});

test('a summary that fails is warned of, and history is dropped only once no reply fits', async () => {
  const s = session({ models, activities: noSummary, replies: [reaching(78_000), reaching(99_900), 'Done.'] });
  const result = await s.run();
  expect([layers(result), result.warnings[0]]).toEqual([[3], 'The history was not summarised: It was cut.']);
  expect(s.requests('dropOldest')).toMatchObject([{ tokens: 99_900 }]);
});

test('a cut that a full window caused compacts, and climbs no rung', async () => {
  const s = session({ models, replies: [reaching(70_000), { ...cut('text'), hitWindow: true }, 'Done.'] });
  expect((await s.run()).recoveries).toMatchObject([{ type: 'compact', layer: 2 }]);
});

test('a smaller window is learned from an error', async () => {
  const s = session({
    replies: [reaching(50_000), failing({ type: 'too_long', tokens: 50_000, window: 40_000 }), 'Done.'],
  });
  expect((await s.run()).recoveries).toMatchObject([{ type: 'learn_limit', tokens: 40_000 }, { type: 'compact' }]);
  expect(s.requests('callModel').at(-1).window).toBe(40_000);
});

test('a paused reply is not summarised', async () => {
  const s = session({ models, replies: [{ end: 'paused', tokens: 80_000 }, 'Done.'] });
  expect([(await s.run()).text, s.requests('summarise')]).toEqual(['Done.', []]);
});

test('a session that goes idle above its threshold is summarised before its next message', async () => {
  const s = session({ models, replies: [{ text: 'Done.', tokens: 80_000 }] });
  await s.start({ idleTimeout: 600 });
  expect((await s.inState('idle')).context.tokens).toBe(1000);
  expect(s.requests('summarise')).toMatchObject([{ trigger: 'auto', turn: 2 }]);
});
