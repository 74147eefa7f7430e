/** Replaying workflow histories on this build. */
import { Worker } from '@temporalio/worker';
import { pino } from 'pino';
import { workflowBundle } from '../../src/worker/bundle.js';
import { logTemporalTo } from '../../src/worker/logger.js';

logTemporalTo(pino({ level: 'silent' }));

export async function replayFailures(histories) {
  const failures = [];
  const options = { workflowBundle: await workflowBundle() };
  for await (const { workflowId, error } of Worker.runReplayHistories(options, histories)) {
    if (error) failures.push(`${workflowId}: ${error.message}`);
  }
  return failures;
}
