// With no worker, a query waits, and the history goes on without it. The next worker then replays for the query first.
import { expect, onTestFinished, test, vi } from 'vitest';
import { NO_TOTALS } from '../../src/policy/spend.js';
import { replayFailures } from '../support/replay.js';
import { latch, PATIENTLY, uniqueId } from '../support/scripts.js';
import { session, workerOn } from './harness.js';
import { ask, calls, cut, delegate, guarded, hang, tool, wait } from './script.js';

type Scripted = ReturnType<typeof session>;
const WEEK = 7 * 86_400;

/** Each place where a session stands between two workflow tasks. `held` is an activity that outlasts the first worker. */
function points(held: () => Promise<undefined>, hostQueue: string) {
  const during = (name: string, options = {}, input = {}) => ({
    options: { ...options, activities: { [name]: held } },
    input,
    reached: (s: Scripted) => s.requested(name as never),
  });
  const inState = (state: string, first: object | string, input = {}) => ({
    options: { replies: [first, 'Done.'] },
    input,
    reached: (s: Scripted) => s.inState(state as never),
  });
  const rolling = { config: { worker: { rolloverEvents: 50 } } };
  const withoutHost = (openSession: () => object) => ({
    ...inState('awaiting_host', ''),
    options: {
      config: { worker: { heartbeatSeconds: 2 } },
      activities: { openSession, reachHost: () => ({}), moveSession: () => ({}) },
    },
  });
  const record = { revision: 1, title: '', turns: 0, totals: NO_TOTALS, messageIds: [], granted: [], hostQueue };
  const redirections = [{ kind: 'elsewhere', queue: hostQueue, heartbeatSeconds: 2, mayLoseHost: true }];
  return {
    opening: during('openSession'),
    'taking a message': during('addMessages'),
    'asking the model': { ...during('callModel'), options: { replies: [() => held().then(() => 'Done.')] } },
    'in a call': during('runTool', { replies: [calls(tool()), 'Done.'] }),
    recovering: during('announce', { replies: [cut('text'), 'Done.'] }),
    'in the Stop hooks': during('reviewAnswer', { replies: [{ text: 'Done.', review: true }] }),
    summarising: during('summarise', { replies: [{ ...calls(tool()), tokens: 900_000 }, 'Done.'] }),
    'switching the model': during('describeModel', {}, { prompt: '/model other' }),
    'closing the turn': during('closeTurn'),
    idle: inState('idle', 'Done.'),
    'in a wait': inState('waiting', calls(wait(WEEK))),
    'at an approval': {
      ...inState('awaiting_approval', calls(guarded('make'))),
      release: ({ pendingApprovals: [{ id }] }) => ['approve', { id, allow: true }],
    },
    'at a question': { ...inState('awaiting_answer', calls(ask())), release: () => ['answer', { text: 'North' }] },
    'with a subagent': {
      ...inState('awaiting_subagents', calls(delegate('a', [calls(wait(WEEK))]))),
      release: () => ['interrupt'],
    },
    'waiting for its host': withoutHost(() => ({ record })),
    'waiting for its host to open it': withoutHost(() => redirections.pop()),
    'after a rollover': {
      ...inState('waiting', ''),
      options: { ...rolling, replies: [...Array(5).fill(calls(tool())), calls(wait(WEEK)), 'Done.'] },
    },
  };
}

async function startWorker(taskQueue: string): Promise<() => Promise<void>> {
  const worker = await workerOn(taskQueue, { stickyQueueScheduleToStartTimeout: 1000 });
  const stopping = latch();
  const stopped = worker.runUntil(stopping.opened);
  const stop = () => {
    stopping.open();
    return stopped;
  };
  onTestFinished(stop);
  return stop;
}

/** Resolves once the server has had time to take the query. A query that times out first has still done its part. */
async function askStatus(s: Scripted) {
  const answer = s.status().catch((error) => error);
  await s.handle.describe();
  return { answer };
}

const withIds = async (s: Scripted) => (await s.histories()).map((history) => ({ workflowId: s.id, history }));
const texts = (s: Scripted) => s.requests('addMessages').flatMap(({ messages }) => messages.map(({ text }) => text));

test('wherever a fresh worker finds a session, a query, a signal and an update all arrive, and the history replays', async () => {
  const [taskQueue, hostQueue] = [uniqueId('queue'), uniqueId('host')];
  const stop = await startWorker(taskQueue);
  let isFirstWorker = true;
  const held = async () => (isFirstWorker ? hang() : undefined);
  const cases = await Promise.all(
    Object.entries<any>(points(held, hostQueue)).map(async ([name, point]) => {
      const s = session({ ...point.options, taskQueue });
      await s.start({ idleTimeout: WEEK, ...point.input });
      const status = await point.reached(s);
      return { name, s, release: point.release?.(status) };
    }),
  );
  isFirstWorker = false;
  await stop();

  const pending = await Promise.all(
    cases.map(async ({ s, release }) => {
      const { answer } = await askStatus(s);
      await s.handle.signal('send', { id: 'signal', text: 'By signal.' });
      if (release) await s.handle.signal(...(release as [string]));
      // An update is in no history yet, so only the real task has it, and not the query's replay.
      return { answer, sent: s.send('By an update that waited.') };
    }),
  );
  await startWorker(taskQueue);
  for (const [index, { name, s }] of cases.entries()) {
    expect(String(await pending[index].answer), name).not.toMatch(/early|nondeterminism/i);
    await pending[index].sent;
    await s.send('By update.');
  }
  await startWorker(hostQueue);
  for (const { name, s } of cases) {
    await s.until(({ state, queued }) => state === 'idle' && queued === 0);
    expect([...new Set(texts(s))].slice(-3).sort(), name).toEqual([
      'By an update that waited.',
      'By signal.',
      'By update.',
    ]);
  }
  const histories = (await Promise.all(cases.map(({ s }) => withIds(s)))).flat();
  expect(await replayFailures(histories)).toEqual([]);
});

test('a timer that fires behind a waiting query is judged by the time of its own task', async () => {
  const taskQueue = uniqueId('queue');
  const stop = await startWorker(taskQueue);
  const sessions = Array.from({ length: 6 }, () => session({ taskQueue, replies: [calls(wait(3)), 'Done.'] }));
  await Promise.all(sessions.map((s) => s.start()));
  const count = async (s: Scripted, kind: string) =>
    (await s.histories())[0].events.filter((event) => event[`timer${kind}EventAttributes`]).length;
  for (const s of sessions) await vi.waitUntil(() => count(s, 'Started'), PATIENTLY);
  await stop();
  await Promise.all(sessions.map(askStatus));
  for (const s of sessions) await vi.waitUntil(() => count(s, 'Fired'), PATIENTLY);

  await startWorker(taskQueue);
  for (const s of sessions) {
    expect((await s.result()).text).toBe('Done.');
  }
  expect(await replayFailures((await Promise.all(sessions.map(withIds))).flat())).toEqual([]);
});
