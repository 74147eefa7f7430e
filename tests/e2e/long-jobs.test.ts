import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { agent, labelsIn } from '../support/agent.js';
import {
  bash,
  call,
  echo,
  GATE,
  HAIKU,
  isSummaryRequest,
  PATIENTLY,
  prose,
  SONNET,
  steps,
} from '../support/scripts.js';

const ATTENDED = { permissions: { defaultMode: 'acceptEdits', allow: ['Bash'] } };
const WHICH = { question: 'Which region?', header: 'Region', options: [{ label: 'North' }, { label: 'South' }] };
const ask = call('AskUserQuestion', { questions: [WHICH] });
const wait = (seconds: number) => call('Wait', { seconds, reason: 'The build' });
const inState = (a, name: string) => a.until(({ state }) => state === name);
const isSubagent = ({ body }) => body.system[0].text.includes('You are a subagent');
const toolsOf = ({ body }) => body.tools.map(({ name }) => name);

test('a wait ends at its time, for a message or for a command, uses no time budget, and picks the cache', async () => {
  const a = await agent({
    script: steps(
      wait(0.2),
      wait(600),
      bash(`${GATE}; echo built; exit 3`, { run_in_background: true }),
      wait(86_400),
      'Done.',
    ),
  });
  await a.start('Go.', { budget: { turn: { seconds: 100 } } });
  const { waitingUntil } = await a.until((status) => status.waitingUntil > Date.now() + 60_000);
  expect(waitingUntil - Date.now()).toBeLessThan(600_000);
  await a.send('Hurry.');
  await a.until((status) => status.waitingUntil > Date.now() + 600_000);
  a.write('go');
  expect(await a.result()).not.toHaveProperty('runningCommands');

  const [, timer, message, , command] = a.requests;
  expect(timer.results[0].text).toMatch(/^The wait is over, after \d+ s. It is now \d{4}-\d\d-\d\d .* UTC.$/);
  expect([message.results[0].text, message.lastText]).toEqual([expect.stringMatching(/by a message/), 'Hurry.']);
  expect(command.results[0].text).toContain('a background command has ended');
  expect(command.lastText).toMatch(/has ended. Exit code 3\nIts output:\nbuilt/);
  const ttls = a.requests.map(({ body }) => body.system[0].cache_control.ttl);
  expect(ttls).toEqual([undefined, undefined, '1h', '1h', undefined]);

  // The budget's own timer is taken down for each wait, and set again afterwards.
  const timers = (await a.histories())[0].events.flatMap((event) => event.timerStartedEventAttributes ?? []);
  const budgetTimers = timers.filter(({ startToFireTimeout: { seconds } }) => seconds > 1 && seconds <= 100);
  expect(budgetTimers).toHaveLength(4);
});

test('a command that outlives its turn is named in the result, and a later workflow hears how it ended', async () => {
  const a = await agent({
    script: steps(bash(`${GATE}; echo late`, { run_in_background: true }), 'Started.', 'Seen.'),
  });
  const [{ id }] = (await a.run()).runningCommands;
  a.write('go');
  await vi.waitFor(
    () => expect(readFileSync(join(a.home, 'commands', a.id, id, 'journal'), 'utf8')).toMatch(/^ended/m),
    PATIENTLY,
  );
  expect(await a.run('And?')).not.toHaveProperty('runningCommands');
  expect(a.requests.at(-1).lastText).toMatch(/^And\?\n.* has ended. Exit code 0\nIts output:\nlate/);
});

test("a question shows everywhere, takes an option or free text, and a subagent's shows on its root", async () => {
  const notified = [];
  const main = steps(ask, call('Agent', { description: 'Help', prompt: 'Ask.' }), echo);
  const a = await agent({
    config: ATTENDED,
    worker: { hooks: [{ event: 'Notification', run: ({ message }) => void notified.push(message) }] },
    script: (request) => (isSubagent(request) ? steps(ask, echo) : main)(request),
  });
  await a.start();
  const { detail, pendingQuestions } = await inState(a, 'awaiting_answer');
  expect([detail, pendingQuestions]).toMatchObject(['Which region?', [{ session: a.id, questions: [WHICH] }]]);
  expect((await a.handle.describe()).searchAttributes.PerdureState).toEqual(['awaiting_answer']);
  await expect(a.client.answer(a.id, { answers: ['1', '2'] })).rejects.toThrow('expected 1, one for each question');
  await a.client.answer(a.id, { text: '2', sender: 'ops' });

  await a.until((status) => status.pendingQuestions[0]?.session.includes('.agent-'));
  await a.handle.signal('answer', { text: 'Both, please' });
  expect((await a.result()).text).toBe('The user answered:\nWhich region?\n→ Both, please');
  expect(await a.client.transcript(a.id)).toContainEqual(
    expect.objectContaining({
      answeredBy: 'ops',
      content: [{ type: 'text', text: expect.stringMatching(/→ South$/) }],
    }),
  );
  expect(await a.events('question_asked')).toHaveLength(2);
  await a.drain();
  expect(notified).toEqual(['Answer needed: Which region?', 'Answer needed: Which region?']);
});

test('a question that nobody answers in time lets the model go on', async () => {
  const a = await agent({ config: { ...ATTENDED, questionTimeoutSeconds: 0.1 }, script: steps(ask, echo) });
  expect((await a.run()).text).toContain('Nobody answered in time');
});

test('where nobody is asked, the tool is not offered and a call of it does not wait', async () => {
  const a = await agent({ script: steps(ask, echo) });
  expect((await a.run()).text).toContain('Nobody is asked');
  expect(toolsOf(a.requests[0])).not.toContain('AskUserQuestion');
});

test('the plan, a skill and a running command outlast compactions, and an idle session is summarised at once', async () => {
  const todos = [
    { content: 'Already done', status: 'completed' },
    { content: 'Migrate “orders”, exactly', status: 'in_progress', activeForm: 'Migrating' },
  ];
  const main = steps(
    call('TodoWrite', { todos }),
    call('Skill', { skill: 'one' }),
    bash(GATE, { run_in_background: true, description: 'The server' }),
    prose(6000),
  );
  const a = await agent({
    files: { 'skills/one/SKILL.md': '---\ndescription: One\n---\nAlways knock twice.' },
    config: { context: { summariseAt: 7000, keepMessages: 1 } },
    script: (request) =>
      isSummaryRequest(request) ? 'A summary.' : request.text.includes('A summary.') ? 'Yes.' : main(request),
  });
  await a.client.result(await a.send('Go.', { idleTimeout: 600 }));
  await inState(a, 'idle');
  expect(a.requests.map(isSummaryRequest)).toEqual([false, false, false, false, true]);
  await a.handle.signal('finish');
  await a.result();

  for (const text of ['Still there?', '/compact', 'And now?']) await a.client.result(await a.send(text));
  const { text } = a.requests.at(-1);
  for (const kept of [todos[1].content, 'Always knock twice.', 'The server']) expect(text.split(kept)).toHaveLength(2);
  expect(text).not.toContain('Already done');
  expect(a.requests.filter(isSummaryRequest)).toHaveLength(2);
  expect((await a.client.status(a.id)).plan).toEqual(todos);
  a.write('go');
});

test('a loop is pointed out at its third round and then ends the turn, though not if it waits', async () => {
  const cycle = [bash('exit 1'), call('LS')];
  const polling = steps(...Array(5).fill(bash('sleep 0; false')), 'Gave up.');
  const a = await agent({
    config: { loops: { stopAtStep: 8 } },
    script: (request) => (request.text.includes('Poll.') ? polling(request) : cycle[request.step % 2]),
  });
  expect(await a.fail()).toMatchObject({ error: 'stuck', error_details: expect.stringContaining('cycle of 2 steps') });
  expect(a.requests.map(({ lastText }) => lastText.includes('in a loop')).join()).toBe(
    'false,false,false,false,false,false,true,false',
  );
  expect((await a.run('Poll.', { mode: 'heartbeat' })).text).toBe('Gave up.');
  expect(a.requests.at(-1).text).not.toContain('in a loop');
});

test('the model is told the date, and of a limit in time to answer', async () => {
  const a = await agent({
    script: ({ step, lastText }) => (lastText.includes('near a limit') ? lastText : bash(`echo ${step}`)),
  });
  const before = new Date().toISOString().slice(0, 10);
  expect((await a.run('Go.', { maxSteps: 4 })).text).toContain('with 2 steps left');
  expect([before, new Date().toISOString().slice(0, 10)]).toContain(
    /date is \w+, ([\d-]+)/.exec(a.requests[0].body.system[0].text)[1],
  );
});

test('after an overload the first model gets one request for each cool-down, until it is back', async () => {
  let refusals = 3;
  const a = await agent({
    config: { retry: { attempts: 2, coolDownSeconds: 2 } },
    script: ({ model, step }) => {
      if (model === SONNET) return refusals-- > 0 ? { error: { status: 529 } } : 'Back.';
      return wait(2 ** (step + 1));
    },
  });
  const { model, recoveries } = await a.run();
  expect(a.requests.map((request) => request.model)).toEqual([SONNET, SONNET, HAIKU, SONNET, HAIKU, SONNET]);
  expect([model, ...recoveries.map(({ type }) => type)]).toEqual([
    SONNET,
    'downgrade',
    'come_back',
    'downgrade',
    'come_back',
  ]);
  expect(labelsIn(await a.histories())).toContain(`Try ${SONNET} again`);
});

test('a defined subagent has its own prompt and model and fewer tools, and can wake its parent with a message', async () => {
  const definition = '---\ndescription: Reviews code\ntools: Read, Agent\nmodel: haiku\n---\nBe thorough.';
  const task = { description: 'Review', prompt: 'Look.', run_in_background: true };
  const main = steps(
    call('Agent', { ...task, subagent_type: 'nobody' }),
    call('Agent', { ...task, subagent_type: 'reviewer' }),
    (request) => (request.text.includes('Found one.') ? 'Heard.' : wait(86_400)),
  );
  const sub = steps(bash('touch marker'), call('SendMessage', { message: 'Found one.' }), 'All reviewed.');
  const a = await agent({
    files: { '.claude/agents/reviewer.md': definition },
    script: (request) => (isSubagent(request) ? sub : main)(request),
  });
  expect((await a.run()).text).toBe('Heard.');
  expect(a.requests[0].body.system[0].text).toContain('- reviewer: Reviews code');
  expect(a.requests[1].results[0].text).toContain('There are: general-purpose, reviewer.');

  const [first, second] = a.requests.filter(isSubagent);
  expect([first.model, toolsOf(first)]).toEqual([HAIKU, ['Read', 'ReadData', 'SendMessage']]);
  expect(first.body.system[0].text).toContain('Be thorough.');
  expect([second.results[0].text, a.exists('marker')]).toEqual([expect.stringContaining('may not use Bash'), false]);
  expect(a.requests.at(-1).text).toMatch(/Found one.*All reviewed/s);
});
