import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { textTokens } from '../../src/conversation/tokens.js';
import { RELEASES } from '../parts/release-fixtures.js';
import { agent } from '../support/agent.js';
import { ATTENDED, ask, isSubagent, toolsOf, WEEK, WHICH, wait } from '../support/long-jobs.js';
import { handOver, letTimePass, rollOver, stateIn } from '../support/rollovers.js';
import { bash, call, echo, GATE, HAIKU, isSummaryRequest, PATIENTLY, prose, steps } from '../support/scripts.js';

/** Dollars for a million tokens, so that a thousand cost about one. */
const PRICE = { input: 1000, output: 1000, cacheWrite: 1250 };
const inState = (a, name: string) => a.until(({ state }) => state === name);

test('a wait ends at its time, for a message or for a command, and the model is told which', async () => {
  const a = await agent({
    config: { checkpoints: { enabled: false } },
    script: steps(
      wait(0.2),
      wait(600),
      bash(`${GATE}; echo built; exit 3`, { run_in_background: true }),
      wait(86_400),
      'Done.',
    ),
  });
  await a.start();
  await a.until((status) => status.waitingUntil > Date.now() + 60_000);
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
});

test('a command that outlives its turn is named in the result, and a later workflow hears how it ended', async () => {
  const a = await agent({
    config: { checkpoints: { enabled: false } },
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

test('a question takes an option or free text, is notified, and the transcript says who answered', async () => {
  const notified = [];
  const a = await agent({
    config: ATTENDED,
    worker: { hooks: [{ event: 'Notification', run: ({ message }) => void notified.push(message) }] },
    script: steps(ask, ask, echo),
  });
  await a.start();
  expect((await inState(a, 'awaiting_answer')).pendingQuestions).toMatchObject([{ session: a.id, questions: [WHICH] }]);
  await a.client.answer(a.id, { text: '2', sender: 'ops' });
  await inState(a, 'awaiting_answer');
  await a.client.answer(a.id, 'Both, please');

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
    config: { checkpoints: { enabled: false }, context: { summariseAt: 7000, keepMessages: 1 } },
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

test('equal calls with equal results are a loop, though not if they wait', async () => {
  const polling = steps(...Array(3).fill(bash('sleep 0; false')), 'Gave up.');
  const a = await agent({
    config: { checkpoints: { enabled: false }, loops: { warnAtRound: 2, stopAtStep: 3 } },
    script: (request) => (request.text.includes('Poll.') ? polling(request) : bash('exit 1')),
  });
  expect((await a.fail()).error).toBe('stuck');
  expect(a.requests.at(-1).lastText).toContain('in a loop');
  expect((await a.run('Poll.', { mode: 'heartbeat' })).text).toBe('Gave up.');
  expect(a.requests.at(-1).text).not.toContain('in a loop');
});

test('a defined subagent has its own prompt and model and fewer tools, and can wake its parent with a message', async () => {
  const definition =
    '---\ndisallowedTools: Wirte\ndescription: Reviews code\ntools: Read, Agent\nmodel: haiku\n---\nBe thorough.';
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
  expect((await a.events('warning'))[0].message).toMatch(/reviewer: Wirte .* Did you mean Write\?$/);
  expect(a.requests[1].results[0].text).toContain('There are: general-purpose, reviewer.');

  const [first, second] = a.requests.filter(isSubagent);
  expect([first.model, toolsOf(first)]).toEqual([HAIKU, ['Read', 'ReadData', 'SendMessage']]);
  expect(first.body.system[0].text).toContain('Be thorough.');
  expect([second.results[0].text, a.exists('marker')]).toEqual([expect.stringContaining('may not use Bash'), false]);
  expect(a.requests.at(-1).text).toMatch(/Found one.*All reviewed/s);
});

test('neither a heartbeat nor its subagent can ask', async () => {
  const main = steps(call('Agent', { description: 'Help', prompt: 'Ask.' }), echo);
  const a = await agent({ config: ATTENDED, script: (request) => (isSubagent(request) ? 'No.' : main(request)) });
  await a.run('Go.', { mode: 'heartbeat' });
  expect(a.requests.map((request) => toolsOf(request).includes('AskUserQuestion'))).toEqual([false, false, false]);
});

test('an interrupt ends a wait and a question, and the session goes on', async () => {
  const a = await agent({ config: ATTENDED, script: steps(wait(WEEK), ask, 'Done.') });
  for (const state of ['waiting', 'awaiting_answer']) {
    const receipt = await a.send('Go.', { idleTimeout: 600 });
    await inState(a, state);
    await a.client.interrupt(a.id);
    expect(await a.client.result(receipt)).toMatchObject({ outcome: 'interrupted' });
  }
  await expect(a.client.answer(a.id, { text: 'North' })).rejects.toThrow('No question is pending');
  expect((await a.client.result(await a.send('Go on.'))).text).toBe('Done.');
  expect(a.requests.at(-1).text).toMatch(/The wait was interrupted.*The turn ended before anyone answered/s);
});

test('after a week of waiting, the new date leaves the prompt as it was', async () => {
  const a = await agent({ config: { worker: { rolloverEvents: 60 } }, script: steps(wait(WEEK), echo) });
  await a.start();
  await inState(a, 'waiting');
  await letTimePass(a, WEEK);

  expect((await a.result()).text).toMatch(/^The wait is over, after 7 days\b/);
  const [before, after] = a.requests;
  expect(after.lastText).toMatch(/^\[Today is \w+day, \d{4}-\d\d-\d\d \(UTC\).\]$/);
  expect([after.body.system, after.body.tools]).toEqual([before.body.system, before.body.tools]);
});

test('after a question of ten minutes the 1-hour cache is used, and billed at twice the input price', async () => {
  const usage = { cache_creation_input_tokens: 1000, output_tokens: 0 };
  const a = await agent({
    config: { ...ATTENDED, worker: { rolloverEvents: 60 }, models: { sonnet: { price: PRICE } } },
    script: steps({ ...ask, usage }, { text: 'Done.', usage }),
  });
  await a.start();
  await inState(a, 'awaiting_answer');
  await letTimePass(a, 600);
  await a.client.answer(a.id, { text: 'North' });

  expect((await a.result()).costUsd).toBeCloseTo(1.25 + 2);
  expect(a.requests.map(({ body }) => body.system[0].cache_control.ttl)).toEqual([undefined, '1h']);
});

test('a run that 0.1.0 handed over in mid-turn goes on, and can wait, plan and be stopped in a loop', async () => {
  const todos = [{ content: 'Ship it', status: 'pending' }];
  const a = await agent({
    config: { permissions: { defaultMode: 'bypassPermissions', ask: ['Bash'] }, worker: { rolloverEvents: 60 } },
    script: steps(bash('echo made'), call('TodoWrite', { todos }), wait(0.01), call('LS')),
  });
  await a.start();
  await a.approval();
  // The recorded state, whose one call is due, is pointed at this session's conversation.
  const { json } = RELEASES.find(({ version }) => version === '0.1.0');
  const old = stateIn(json('histories/after-a-continue-as-new.json').at(-1).history);
  await rollOver(a);
  const { profile, head } = stateIn(await a.handle.fetchHistory());
  await handOver(a, { ...old, profile, head, settings: { ...old.settings, idleTimeout: 0, rolloverEvents: 1000 } });
  await a.client.approve(a.id, { id: (await a.approval()).id, allow: true });

  await expect(a.result()).rejects.toMatchObject({ error: 'stuck' });
  expect(a.requests.at(-1).text).toMatch(/made\n.*Today is.*The wait is over.*in a loop/s);
  expect((await a.client.status(a.id)).plan).toEqual(todos);
});

test('a call that holds a secret runs and goes back to the API whole, and the secret is stored nowhere', async () => {
  const secret = 'k7Qw-9zXp2Lm4Rt8Vb';
  const content = `token=${secret}\n`;
  const a = await agent({
    env: { DEPLOY_TOKEN: secret },
    script: steps(call('Write', { file_path: 'one', content }), bash(`echo ${secret} | tee two`), 'Done.'),
  });
  await a.run();
  await a.restart();
  await a.run('And?');

  expect([a.read('one'), a.read('two')]).toEqual([content, `${secret}\n`]);
  const sent = a.requests.at(-1).body.messages.flatMap((message) => message.content);
  expect(sent.flatMap(({ input }) => input ?? [])).toEqual([
    { file_path: 'one', content },
    { command: `echo ${secret} | tee two` },
  ]);
  const files = readdirSync(a.home, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const holding = (text: string) =>
    files.map(({ parentPath, name }) => join(parentPath, name)).filter((path) => readFileSync(path).includes(text));
  expect(holding(secret)).toEqual([]);
  expect(holding('token=[redacted:')).not.toEqual([]);
});

test('the system prompt has the date, and with all the built-in tools takes under 2,500 tokens', async () => {
  const main = steps(call('Agent', { description: 'Help', prompt: 'Look.', run_in_background: true }), 'Done.');
  const a = await agent({
    config: ATTENDED,
    env: { BRAVE_API_KEY: 'a-dummy-key-for-search' },
    files: { 'skills/one/SKILL.md': '---\ndescription: One\n---\nKnock.' },
    script: (request) => (isSubagent(request) ? 'Seen.' : main(request)),
  });
  const today = () => new Date().toISOString().slice(0, 10);
  const before = today();
  await a.run();
  expect([before, today()]).toContain(/date is \w+, ([\d-]+)/.exec(a.requests[0].body.system[0].text)[1]);
  // A parent has `Agent`, and its subagent has `SendMessage` in its place.
  const both = [a.requests[0], a.requests.find(isSubagent)];
  expect(both.flatMap(toolsOf)).toEqual(
    expect.arrayContaining(['Agent', 'AskUserQuestion', 'SendMessage', 'Skill', 'WebSearch']),
  );
  for (const { body } of both) {
    expect(textTokens(body.system[0].text + JSON.stringify(body.tools))).toBeLessThan(2500);
  }
});
