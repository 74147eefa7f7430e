import { queryObjects } from 'node:v8';
import { expect, test, vi } from 'vitest';
import { agent } from '../support/agent.js';
import { bash, isSummaryRequest, PATIENTLY, SONNET } from '../support/scripts.js';

/** `npm run test:long` takes 2,000. */
const STEPS = Number(process.env.VITEST_LONG_STEPS ?? 80);
const TASK = 'Append every number to the ledger, in order.';

test(`a turn of ${STEPS} steps behind a 20K window rolls over, keeps its task and runs each command once`, {
  timeout: 300_000 + STEPS * 800,
}, async () => {
  let done = 0;
  const a = await agent({
    endpoint: { models: { [SONNET]: { window: 20_000 } }, keepRequests: false },
    config: { worker: { rolloverEvents: 400 } },
    script(request) {
      a.requests.length = 0;
      if (isSummaryRequest(request)) return 'A summary that omits the task.';
      expect([request.text.includes(TASK), request.body.thinking.type]).toEqual([true, 'adaptive']);
      if (done === STEPS) return 'Done.';
      return { thinking: 'One more. '.repeat(30), ...bash(`echo ${done++} >> ledger; printf "%02000d" 0`) };
    },
  });
  const liveSignals = () => queryObjects(AbortSignal, { format: 'count' });
  const signalsBefore = liveSignals();
  const { text, steps, recoveries } = await a.run(TASK, { maxSteps: STEPS + 1 });
  expect([text, steps]).toEqual(['Done.', STEPS + 1]);
  expect(a.read('ledger')).toBe(Array.from({ length: STEPS }, (_, number) => `${number}\n`).join(''));
  expect(new Set(recoveries.map(({ layer }) => layer))).toEqual(new Set([2]));
  // A signal that outlives its step keeps that step's work in memory. Finalizers need a turn to let go of theirs.
  await vi.waitFor(() => expect(liveSignals() - signalsBefore).toBeLessThan(40), PATIENTLY);

  const runs = (await a.histories()).map(({ events }) => events[0].workflowExecutionStartedEventAttributes);
  const sizes = await Promise.all(
    runs.map(async ({ originalExecutionRunId: runId }) => {
      return (await a.client.temporal.workflow.getHandle(a.id, runId).describe()).historySize;
    }),
  );
  expect(sizes.length).toBeGreaterThan(STEPS / 40);
  expect(sizes.reduce((sum, size) => sum + size) / STEPS).toBeLessThan(4000);
});
