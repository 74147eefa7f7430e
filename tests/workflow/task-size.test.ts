import { expect, inject, test } from 'vitest';
import { historiesOf } from '../support/histories.js';
import { connectForHistories } from '../support/recorded-histories.js';
import { replayFailures } from '../support/replay.js';
import { latch, uniqueId } from '../support/scripts.js';
import { session } from './harness.js';
import { calls, delegate, guarded, parked, tool } from './script.js';

const MB = 'x'.repeat(990_000);

/** The most that one task wrote of its own. With 2 MiB that may arrive meanwhile, it must stay under Temporal's 4 MiB. */
async function largestTask(s): Promise<number> {
  const temporal = await connectForHistories(inject('temporal').address);
  const histories = await historiesOf(temporal.workflow, s.id).finally(() => temporal.connection.close());
  expect(await replayFailures(histories.map((history) => ({ workflowId: s.id, history })))).toEqual([]);
  const sizes = [0];
  for (const event of histories.flatMap(({ events }) => events)) {
    if (event.workflowTaskCompletedEventAttributes) sizes.push(0);
    const sent =
      event.activityTaskScheduledEventAttributes?.input ??
      event.workflowExecutionUpdateAcceptedEventAttributes?.acceptedRequest.input.args;
    sizes[sizes.length - 1] += sent?.payloads[0].data.length ?? 0;
  }
  return Math.max(...sizes);
}

/** A call of an activity tool, for which `runJob` stands in. */
function scheduled(input = {}) {
  const target = { kind: 'activity' as const, type: 'runJob', options: { startToCloseTimeout: 600_000 } };
  return { ...parked('Scheduled', (id) => ({ kind: 'schedule', target, input, id })), parallel: true };
}

test('large inputs and results that are ready at once are spread over several tasks', async () => {
  const large = scheduled({ part: MB.slice(600_000) });
  const allStarted = latch();
  const s = session({
    replies: [calls(...Array(5).fill(large)), 'Done.'],
    activities: { runJob: () => allStarted.opened.then(() => ({ MB }) as object) },
  });
  await s.start();
  await s.requested('runJob', 5);
  allStarted.open();

  expect((await s.result()).text).toBe('Done.');
  expect(s.requests('runTool').filter(({ returned }) => returned?.text.includes(MB))).toHaveLength(5);
  expect(await largestTask(s)).toBeLessThan(1_600_000);
});

test('ten activity tools are open at once, so that their results fit in one history', async () => {
  const gate = latch();
  const s = session({
    replies: [calls(...Array(11).fill(scheduled())), 'Done.'],
    activities: { runJob: () => gate.opened.then(() => ({})) },
  });
  await s.start();
  await s.requested('runJob', 10);
  const [{ events }] = await s.histories();
  const types = events.map((event) => event.activityTaskScheduledEventAttributes?.activityType.name);
  expect(types.filter((type) => type === 'runTool')).toHaveLength(10);
  gate.open();
  await s.result();
  expect(s.requests('runJob')).toHaveLength(11);
});

test('large updates that other clients send at once are taken or refused, and the session lives', async () => {
  const s = session({ replies: [calls(guarded('make'))] });
  await s.start();
  await s.approval();
  const sent = await Promise.allSettled(Array.from({ length: 6 }, () => s.send(MB)));
  expect(sent.map((one: any) => one.reason?.cause?.type ?? one.status).sort()).toEqual([
    ...Array(5).fill('InboxFull'),
    'fulfilled',
  ]);
  expect((await s.handle.describe()).status.name).toBe('RUNNING');
});

test('a rollover waits while the state is too large to hand over', async () => {
  const long = tool('y'.repeat(600_000));
  const s = session({
    config: { worker: { rolloverEvents: 30 } },
    replies: [() => s.send(MB, { delivery: 'queue' }).then(() => calls(long, long)), 'First.', 'Second.'],
  });
  expect((await s.run()).text).toBe('Second.');
  expect((await s.histories()).length).toBeGreaterThan(1);
});

test("a subagent's approvals reach its parent a part at a time, when they are too many for one signal", async () => {
  const approval = { tool: 'Bash', label: 'make', input: 'z'.repeat(300_000), reason: '', rules: [] };
  const large = parked('Large', (_, session) => ({
    kind: 'ask',
    approval: { ...approval, id: uniqueId(), session },
  }));
  const s = session({
    replies: [calls(delegate('a', [calls(...Array(8).fill({ ...large, parallel: true })), 'Done.'])), 'Done.'],
  });
  await s.start();
  const answered = new Set<string>();
  while (answered.size < 8) {
    const { pendingApprovals } = await s.until((now) => now.pendingApprovals.some(({ id }) => !answered.has(id)));
    answered.add(pendingApprovals[0].id);
    await s.approve({ id: pendingApprovals[0].id, allow: true });
  }
  expect((await s.result()).text).toBe('Done.');
});
