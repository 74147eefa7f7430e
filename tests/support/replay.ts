/** Replaying workflow histories on this build, and keeping them as fixtures. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { historyToJSON } from '@temporalio/common/proto-utils';
import { Worker } from '@temporalio/worker';
import { pino } from 'pino';
import { workflowBundle } from '../../src/worker/bundle.js';
import { logTemporalTo } from '../../src/worker/logger.js';
import { inRepository } from './cli.js';

logTemporalTo(pino({ level: 'silent' }));

export const FIXTURES = inRepository('tests/fixtures/histories');

export async function replayFailures(histories) {
  const failures = [];
  const options = { workflowBundle: await workflowBundle() };
  for await (const { workflowId, error } of Worker.runReplayHistories(options, histories)) {
    if (error) failures.push(`${workflowId}: ${error.message}`);
  }
  return failures;
}

export function recordIfAsked(scenario: string, histories): void {
  if (!process.env.VITEST_RECORD) return;
  const plain = histories.map(({ workflowId, history }) => ({
    workflowId,
    history: JSON.parse(historyToJSON(history)),
  }));
  const text = JSON.stringify(plain).replaceAll(`@${hostname()}`, '@host');
  mkdirSync(FIXTURES, { recursive: true });
  writeFileSync(`${FIXTURES}/${process.env.VITEST_RECORD}-${scenario}.json`, `${text}\n`, { flag: 'wx' });
}
