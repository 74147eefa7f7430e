import { ApplicationFailure, ChildWorkflowFailure } from '@temporalio/workflow';
import { expect, test } from 'vitest';
import { unwrapStopFailure } from '../../src/parent/stop-failure.js';

test("a child's failure tells its parent why, and what the turn spent", () => {
  const failure = { error: 'invalid_request', error_subtype: 'output_schema', error_details: 'No.' };
  const details = { model: 'm', usage: { outputTokens: 7 }, costUsd: 0.25, steps: 3, recoveries: [] };
  const cause = ApplicationFailure.nonRetryable('No.', 'StopFailure', failure, details);
  const error = new ChildWorkflowFailure('default', { workflowId: 'child' }, 'agentSession', undefined, cause);
  expect(unwrapStopFailure(error)).toMatchObject({
    ...failure,
    turn: { outcome: 'failed', ...details },
    details: [failure, details],
  });
});
