// What this build writes, it can replay.
import { expect, test } from 'vitest';
import { agent, labelsIn } from '../support/agent.js';
import { ATTENDED, ask, isSubagent, WEEK, wait } from '../support/long-jobs.js';
import { replayFailures } from '../support/replay.js';
import { bash, call, GATE, isSummaryRequest, prose, SONNET, steps } from '../support/scripts.js';

test('a session with recoveries, a subagent, a hook job, a rollover and a pending approval replays', async () => {
  const parent = steps(call('Agent', { description: 'Look', prompt: 'Look around.' }), prose(200));
  const script = (request) => {
    if (isSummaryRequest(request)) return 'A summary.';
    if (request.text.includes('Build.')) return bash('make');
    if (isSubagent(request)) return steps(call('LS'), 'Empty.')(request);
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

  expect(await replayAll(a)).toHaveLength(3);
});

test('a session that plans, waits, asks, loops, comes back and hears from a command and a subagent replays', async () => {
  let overloaded = true;
  const parent = steps(
    call('TodoWrite', { todos: [{ content: 'Build', status: 'in_progress' }] }),
    bash(GATE, { run_in_background: true }),
    wait(WEEK),
    call('Agent', { description: 'Help', prompt: 'Ask.', run_in_background: true }),
    wait(WEEK),
    ...Array(3).fill(call('LS')),
    ask,
  );
  const subagent = steps(ask, call('SendMessage', { message: 'North it is.' }), wait(WEEK));
  const script = (request) => {
    if (isSubagent(request)) return subagent(request);
    if (!overloaded) return parent(request);
    overloaded = false;
    return { error: { status: 529 } };
  };
  const retry = { attempts: 1, coolDownSeconds: 0.001 };
  const a = await agent({ script, config: { ...ATTENDED, retry, worker: { rolloverEvents: 120 } } });
  await a.start('Go.', { maxSteps: 10, budget: { turn: { seconds: 3600 } } });
  await a.until(({ state }) => state === 'waiting');
  a.write('go');
  await a.until(({ waitingUntil, pendingQuestions }) => waitingUntil && pendingQuestions.length > 0);
  await a.client.answer(a.id, { text: 'North' });
  await a.until(({ pendingQuestions }) => pendingQuestions[0]?.session === a.id);

  expect(a.requests.findLast((request) => !isSubagent(request)).text).toMatch(/has ended.*in a loop.*near a limit/s);
  expect(labelsIn(await a.histories())).toContain(`Try ${SONNET} again`);
  expect(await replayAll(a)).toContainEqual(expect.stringContaining('.agent-'));
});

/** Replays every run of a session that has rolled over, and its children, whose ids it returns. */
async function replayAll(a): Promise<string[]> {
  const own = await a.histories();
  const children = own
    .flatMap(({ events }) => events)
    .flatMap((event) => event.startChildWorkflowExecutionInitiatedEventAttributes?.workflowId ?? []);
  const histories = own.map((history) => ({ workflowId: a.id, history }));
  for (const workflowId of children) {
    histories.push({ workflowId, history: await a.client.temporal.workflow.getHandle(workflowId).fetchHistory() });
  }
  expect(own.length).toBeGreaterThan(1);
  expect(await replayFailures(histories)).toEqual([]);
  return children;
}
