import { expect, test, vi } from 'vitest';
import { latch, SPARINGLY } from '../support/scripts.js';
import { session } from './harness.js';
import { calls, tool } from './script.js';

const TOO_DEEP = JSON.parse(`${'{"not":'.repeat(1000)}{}${'}'.repeat(1000)}`);

test.each([
  ['prompt', { prompt: 3 }],
  ['maxOutputTokens', { maxOutputTokens: 0 }],
  ['hooks', { hooks: {} }],
  ['temporalTools', { temporalTools: {} }],
  ['allow', { permissions: { allow: ['Bash'] } }],
  ['outputSchema: nested too deeply. The limit is 100 levels.', { outputSchema: TOO_DEEP }],
  ['expected object', 'just text'],
])('bad input fails the workflow before it opens, with the words "%s"', async (words, input) => {
  const { client, id, taskQueue, requests } = session();
  const running = client.temporal.workflow.execute('agentSession', { workflowId: id, taskQueue, args: [input] });
  await expect(running).rejects.toMatchObject({
    cause: { type: 'InvalidInput', message: expect.stringContaining(words) },
  });
  expect(requests('openSession')).toEqual([]);
});

test('neighbouring calls that only read run together, and any other runs alone, in order', async () => {
  const [second, ended] = [latch(), []];
  const step = (label: string, parallel: boolean, work = (): unknown => {}) => ({
    ...tool(label, async () => {
      await work();
      ended.push(label);
    }),
    parallel,
  });
  const reads = [step('a', true, () => second.opened), step('b', true, () => setImmediate(second.open))];
  await session({ replies: [calls(...reads, step('c', false), step('d', true)), 'Done.'] }).run();
  expect(ended).toEqual(['b', 'a', 'c', 'd']);
});

test('a call that halts ends the turn with its reason, and the next call does not run', async () => {
  const s = session({
    replies: [
      calls(
        tool('First', () => ({ halt: 'Enough.' })),
        tool('Second'),
      ),
    ],
  });
  expect(await s.run()).toMatchObject({ outcome: 'interrupted', steps: 1, warnings: ['Enough.'] });
  expect(s.requests('runTool')).toHaveLength(1);
});

test('Stop hooks that always block are overridden, with calls between the answers or not', async () => {
  const answer = { text: 'Done.', review: true as const };
  const s = session({
    config: { maxStopBlocks: 2 },
    replies: [answer, calls(tool()), answer],
    activities: { reviewAnswer: () => ({ block: 'Try harder.' }) },
  });
  expect(await s.run()).toMatchObject({ text: 'Done.', steps: 4, warnings: [expect.stringContaining('overridden')] });
  expect(s.requests('reviewAnswer').map(({ blockedBefore }) => blockedBefore)).toEqual([false, true, true]);
});

test('a retry policy does not repeat a StopFailure', async () => {
  const s = session({ replies: [calls(tool())] });
  await s.start({ maxSteps: 1 }, { retry: { initialInterval: 100 } });
  expect([(await s.failure()).error, s.requests('openSession').length]).toEqual(['max_steps', 1]);
});

test('a firing of a cron does not roll over, since that would end the cron', async () => {
  const s = session({ config: { worker: { rolloverEvents: 30 } }, replies: [calls(tool()), calls(tool()), 'Done.'] });
  await s.start({}, { cronSchedule: '@every 1s' });
  await vi.waitUntil(() => s.requests('closeTurn').length > 1, SPARINGLY);
  expect(s.requests('openSession').length).toBeGreaterThan(1);
});
