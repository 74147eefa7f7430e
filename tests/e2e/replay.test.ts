// The fixtures stand for workflows that users have running. Add one with VITEST_RECORD=NAME, and never replace one.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { historyToJSON } from '@temporalio/common/proto-utils';
import { Worker } from '@temporalio/worker';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { workflowBundle } from '../../src/worker/bundle.js';
import { logTemporalTo } from '../../src/worker/logger.js';
import { RELEASES } from '../parts/release-fixtures.js';
import { agent } from '../support/agent.js';
import { inRepository } from '../support/cli.js';
import { bash, call, isSummaryRequest, prose, SONNET, steps } from '../support/scripts.js';

logTemporalTo(pino({ level: 'silent' }));

const FIXTURES = inRepository('tests/fixtures/histories');

async function replayFailures(histories) {
  const failures = [];
  const options = { workflowBundle: await workflowBundle() };
  for await (const { workflowId, error } of Worker.runReplayHistories(options, histories)) {
    if (error) failures.push(`${workflowId}: ${error.message}`);
  }
  return failures;
}

test('the recorded histories replay on this build, and one that was tampered with does not', async () => {
  const texts = readdirSync(FIXTURES).map((name) => readFileSync(`${FIXTURES}/${name}`, 'utf8'));
  const histories = texts.flatMap((text) => JSON.parse(text));
  expect(histories.length).toBeGreaterThan(3);
  expect(await replayFailures(histories)).toEqual([]);

  const [tampered] = JSON.parse(texts[0].replace('"callModel"', '"summarise"'));
  expect(await replayFailures([tampered])).toEqual([expect.stringMatching(/nondeterminism/i)]);
});

test.for(RELEASES)('the workflows that were running on $version replay on this build', async ({ path, json }) => {
  const histories = readdirSync(path('histories')).flatMap((name) => json(`histories/${name}`));
  expect(histories.map(({ workflowId }) => workflowId)).toEqual(
    expect.arrayContaining([
      'in-a-stream',
      'in-a-command',
      'at-an-approval',
      'with-a-subagent',
      'idle',
      'after-a-continue-as-new',
    ]),
  );
  expect(await replayFailures(histories)).toEqual([]);
});

test('a session with recoveries, a subagent, a hook job, a rollover and a pending approval replays', async () => {
  const parent = steps(call('Agent', { description: 'Look', prompt: 'Look around.' }), prose(200));
  const script = (request) => {
    if (isSummaryRequest(request)) return 'A summary.';
    if (request.text.includes('Build.')) return bash('make');
    if (request.body.system[0].text.includes('You are a subagent')) return steps(call('LS'), 'Empty.')(request);
    return request.model === SONNET && request.step === 1 ? { error: { status: 529 } } : parent(request);
  };
  const a = await agent({
    script,
    config: {
      outputLadder: [100, 1000],
      retry: { attempts: 1 },
      permissions: { approvalTimeoutSeconds: 600 },
      worker: { rolloverEvents: 80 },
      hooks: { OutputEscalated: [{ hooks: [{ type: 'command', command: 'true' }] }] },
    },
  });
  for (const text of ['Go.', '/compact']) await a.client.result(await a.send(text, { idleTimeout: 600 }));
  await a.send('Build.');
  await a.client.approve(a.id, { id: (await a.approval()).id, allow: false });
  await a.approval();

  const own = await a.histories();
  const children = own
    .flatMap(({ events }) => events)
    .flatMap((event) => event.startChildWorkflowExecutionInitiatedEventAttributes?.workflowId ?? []);
  const histories = own.map((history) => ({ workflowId: a.id, history }));
  for (const workflowId of children) {
    histories.push({ workflowId, history: await a.client.temporal.workflow.getHandle(workflowId).fetchHistory() });
  }
  expect([own.length > 1, children.length]).toEqual([true, 3]);
  expect(await replayFailures(histories)).toEqual([]);

  if (!process.env.VITEST_RECORD) return;
  const plain = histories.map(({ workflowId, history }) => ({
    workflowId,
    history: JSON.parse(historyToJSON(history)),
  }));
  const text = JSON.stringify(plain).replaceAll(`@${hostname()}`, '@host');
  mkdirSync(FIXTURES, { recursive: true });
  writeFileSync(`${FIXTURES}/${process.env.VITEST_RECORD}.json`, `${text}\n`, { flag: 'wx' });
});
