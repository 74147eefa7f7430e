// Failures that no turn is there to take.
import { ApplicationFailure } from '@temporalio/common';
import { expect, test } from 'vitest';
import { SPEND, session } from './harness.js';
import { calls, delegate, guarded, hang } from './script.js';

const damaged = () => Promise.reject(ApplicationFailure.nonRetryable('The store is damaged.'));

test('an idle summary that fails for good is tried once, with a warning', async () => {
  const s = session({ replies: [{ text: 'Done.', tokens: 700_000 }], activities: { summarise: damaged } });
  await s.start({ idleTimeout: 3600 });
  await s.inState('idle');
  await s.handle.signal('finish');
  await s.result();
  expect(s.requests('summarise')).toHaveLength(1);
  expect(s.events('warning')).toMatchObject([{ message: 'The history was not summarised: The store is damaged.' }]);
});

test('a turn that cannot be closed still says what it spent', async () => {
  const s = session({ activities: { closeTurn: damaged } });
  expect(await s.fail()).toMatchObject({ error: 'unknown', steps: 1, ...SPEND });
});

test.each([
  ['input of the wrong shape', { maxSteps: 0 }, {}, 'invalid_request', 'InvalidInput'],
  ['a damaged store', {}, { openSession: damaged }, 'unknown', 'StopFailure'],
])('a session that cannot open records its message: %s', async (_, input, activities, error, type) => {
  const s = session({ activities: { ...activities, recordFailedOpen: ({ error }): any => ({ failure: { error } }) } });
  await expect(s.run(input)).rejects.toMatchObject({ cause: { type } });
  expect(s.requests('recordFailedOpen')).toMatchObject([{ error, messages: [{ text: 'Go.' }] }]);
  expect(await s.status()).toMatchObject({ state: 'finished', lastFailure: { error } });
});

test("a subagent's approval that times out is withdrawn while the subagent goes on", async () => {
  const s = session({
    config: { permissions: { approvalTimeoutSeconds: 0.1 } },
    replies: [calls(delegate('Look', [calls(guarded('Deploy')), hang])), 'Done.'],
  });
  await s.start();
  await s.until(() => s.events('approval_answered').length > 0);
  const [{ approval }] = s.events('approval_requested');
  expect(s.events('approval_answered')).toMatchObject([{ approvalId: approval.id, allow: false }]);
  expect(await s.status()).toMatchObject({ pendingApprovals: [], subagents: [{ label: 'Look' }] });
  await s.handle.signal('interrupt');
  await s.result();
});
