import { expect, test } from 'vitest';
import { latch } from '../support/scripts.js';
import { SPEND, session } from './harness.js';
import { calls, cut, delegate, hang } from './script.js';

const reports = (s) => s.requests('runTool').flatMap(({ subagent }) => subagent ?? []);

test('subagents run in parallel up to the limit, recover by themselves, and count toward the cost', async () => {
  const gate = latch();
  const task = (label: string) => delegate(label, [() => gate.opened.then(() => cut('text')), 'Done.']);
  const s = session({ config: { maxParallelSubagents: 2 }, replies: [calls(...[...'abc'].map(task)), 'Done.'] });
  await s.start();
  const { subagents } = await s.inState('awaiting_subagents');
  expect(subagents.map(({ label }) => label)).toEqual(['a', 'b']);
  gate.open();

  expect(await s.result()).toMatchObject({ steps: 5, costUsd: 8 * SPEND.costUsd, recoveries: [] });
  expect(reports(s).map(({ outcome }) => outcome)).toEqual(['answered', 'answered', 'answered']);
});

test.each(['interrupt', 'cancel'])('%s reaches the subagents, in the background too', async (how) => {
  const s = session({ replies: [calls(delegate('a', [hang], { background: true }), delegate('b', [hang]))] });
  await s.start();
  await s.inState('awaiting_subagents');
  await (how === 'cancel' ? s.handle.cancel() : s.handle.signal('interrupt'));
  await s.result().catch(() => {});

  expect((await s.handle.describe()).status.name).toBe(how === 'cancel' ? 'CANCELLED' : 'COMPLETED');
  expect(s.events('subagent').map(({ state }) => state)).toEqual(['started', 'started', 'interrupted', 'interrupted']);
});
