import { expect, test } from 'vitest';
import { rollOver } from '../support/rollovers.js';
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

test("a background subagent outlives its parent's rollover, and its report begins a turn", async () => {
  const gate = latch();
  const helper = delegate('a', [() => gate.opened.then(() => 'All clear.')], { background: true });
  const s = session({ config: { worker: { rolloverEvents: 70 } }, replies: [calls(helper), 'Waiting.', 'Heard.'] });
  await s.start();
  await s.until(({ lastResult }) => lastResult);
  await rollOver(s);
  gate.open();
  expect((await s.result()).text).toBe('Heard.');
  expect(s.requests('addMessages')[1]).toMatchObject({ turn: 2, messages: [{ subagent: { outcome: 'answered' } }] });
});

test('a subagent that is terminated is reported as failed', async () => {
  const asked = latch();
  const helper = delegate('a', [() => Promise.resolve(asked.open()).then(hang)]);
  const s = session({ replies: [calls(helper), 'Done.'] });
  await s.start();
  await asked.opened;
  await s.client.temporal.workflow.getHandle(helper.subagent.session).terminate();
  await s.result();
  expect(reports(s)).toMatchObject([{ outcome: 'failed' }]);
});
