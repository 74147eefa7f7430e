import { expect, test } from 'vitest';
import { session } from './harness.js';

const facts = { window: 1_000_000, maxOutput: 128_000, clearing: true, thinks: true };
const reportOf = (modelId: string, enabled = modelId) => ({ modelId, chain: [{ id: enabled, ...facts }] });

test('an alias means what the activity says it means, at the start and in /model', async () => {
  const activities = { openSession: () => reportOf('claude-sonnet-9'), describeModel: () => reportOf('claude-opus-9') };
  const s = session({ activities });
  expect((await s.run({ model: 'sonnet' })).model).toBe('claude-sonnet-9');
  expect((await s.run({ prompt: '/model opus' })).text).toBe('The model is now claude-opus-9.');
  expect(s.events('warning')).toEqual([]);
});

test('a disabled model is named by the id that the activity reports', async () => {
  const s = session({ activities: { openSession: () => reportOf('claude-sonnet-9', 'claude-haiku-9') } });
  expect((await s.run({ model: 'sonnet' })).warnings).toEqual([expect.stringMatching(/^claude-sonnet-9 is disabled/)]);
});
