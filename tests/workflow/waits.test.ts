import { expect, test } from 'vitest';
import { WEEK } from '../support/long-jobs.js';
import { letTimePass } from '../support/rollovers.js';
import { latch } from '../support/scripts.js';
import { session } from './harness.js';
import { ask, calls, delegate, tool, wait } from './script.js';

const wakings = (s) => s.requests('runTool').flatMap(({ waking }) => waking ?? []);
const replies = (s) => s.requests('runTool').flatMap(({ reply }) => reply ?? []);

test('a wait ends at its time, for a message or for a command, and a long one asks for the long cache', async () => {
  const built = latch();
  const build = tool('Build', () => ({ effects: [{ type: 'task_started', id: 'b', subject: 'The build' }] }));
  const s = session({
    replies: [calls(wait(0.01)), calls(wait(600)), calls(build, wait(WEEK)), 'Done.'],
    activities: { awaitCommand: () => built.opened.then(() => ({ ending: 'Exit code 3' })) },
  });
  await s.start();
  const { waitingUntil } = await s.until((status) => status.waitingUntil > Date.now() + 60_000);
  expect(waitingUntil - Date.now()).toBeLessThan(600_000);
  await s.send('Hurry.');
  await s.until((status) => status.waitingUntil > Date.now() + 600_000);
  built.open();

  expect(await s.result()).not.toHaveProperty('runningCommands');
  expect(wakings(s).map(({ cause }) => cause)).toEqual(['timer', 'message', 'command']);
  expect(s.notes()).toEqual([expect.stringContaining('has ended. Exit code 3')]);
  expect(s.requests('callModel').map(({ longCache }) => longCache)).toEqual([undefined, undefined, true, undefined]);
});

test("the time budget's timer is taken down for a wait, and set again afterwards", async () => {
  const s = session({ replies: [calls(wait(0.01)), 'Done.'] });
  await s.run({ budget: { turn: { seconds: 1000 } } });
  const timers = (await s.handle.fetchHistory()).events.flatMap((event) => event.timerStartedEventAttributes ?? []);
  expect(timers.filter(({ startToFireTimeout }) => Number(startToFireTimeout.seconds) > 1)).toHaveLength(2);
});

test('a week of waiting uses none of an hour of budget, and the model is told the new date', async () => {
  const s = session({ config: { worker: { rolloverEvents: 45 } }, replies: [calls(wait(WEEK)), 'Done.'] });
  await s.start({ budget: { turn: { seconds: 3600 } } });
  await s.inState('waiting');
  await letTimePass(s, WEEK);

  expect((await s.result()).text).toBe('Done.');
  expect((await s.status()).totals.seconds).toBeLessThan(3600);
  expect(s.notes()).toEqual([expect.stringMatching(/^\[Today is \w+day, \d{4}-\d\d-\d\d \(UTC\).\]$/)]);
});

test("a subagent's question shows on its root, which refuses an answer that does not fit", async () => {
  const helper = delegate('Help', [calls(ask()), 'Helped.']);
  const s = session({ replies: [calls(helper), 'Done.'] });
  await s.start();
  expect(await s.inState('awaiting_answer')).toMatchObject({
    detail: 'Which region?',
    pendingQuestions: [{ session: helper.subagent.session }],
  });
  expect((await s.handle.describe()).searchAttributes.PerdureState).toEqual(['awaiting_answer']);
  await expect(s.answer({ answers: ['1', '2'] })).rejects.toMatchObject({
    cause: { message: expect.stringContaining('expected 1, one for each question') },
  });
  await s.answer({ text: '2' });
  expect([(await s.result()).text, s.events('question_asked').length]).toEqual(['Done.', 1]);
});

test('a question that nobody answers in time gets a reply with no answer', async () => {
  const s = session({ config: { questionTimeoutSeconds: 0.05 }, replies: [calls(ask()), 'Done.'] });
  await s.run();
  expect(replies(s)).toEqual([{ id: expect.any(String) }]);
});

test.each([
  ['waiting', wait(WEEK)],
  ['awaiting_answer', ask()],
] as const)('an interrupt ends the state %s, and leaves nothing pending', async (state, call) => {
  const s = session({ replies: [calls(call)] });
  await s.start({ idleTimeout: 600 });
  await s.inState(state);
  await s.handle.signal('interrupt');
  const { waitingUntil, pendingQuestions, lastResult } = await s.inState('idle');
  expect([waitingUntil, pendingQuestions, lastResult.outcome]).toEqual([undefined, [], 'interrupted']);
  await expect(s.answer({ text: 'North' })).rejects.toMatchObject({ cause: { message: 'No question is pending.' } });
});
