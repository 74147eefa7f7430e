import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { stampOf } from '../../src/system/processes.js';
import { agent } from '../support/agent.js';
import { inRepository } from '../support/cli.js';
import { bash, call, echo, HAIKU, isSummaryRequest, latch, prose, steps, together } from '../support/scripts.js';

const STAY = { idleTimeout: 600 };
const parrot = ({ lastText }) => `Re: ${lastText}`;

test('send creates or sends, and a repeated id is handled once, also by a later workflow', async () => {
  const a = await agent({ script: parrot });
  const say = async (id, text) => (await a.client.result(await a.send({ id, text }))).text;
  expect(await say('1', 'One.')).toBe('Re: One.');
  await a.result();
  expect([await say('2', 'Two.'), await say('1', 'One.')]).toEqual(['Re: Two.', 'Re: One.']);
  await a.result();
  expect(a.requests.map(({ text }) => text)).toEqual(['One.', 'One.\nRe: One.\nTwo.']);
  await expect(a.send(' ')).rejects.toThrow('text: expected some text');
});

test('an interrupt ends the command and what it forked, and leaves a valid conversation', async () => {
  const a = await agent({
    script: steps(together(bash('sleep 600 & echo $! > pid; wait'), bash('touch marker')), 'Still here.'),
  });
  await a.start();
  const pid = Number(await a.lineIn('pid'));
  await a.client.interrupt(a.id);

  expect([(await a.result()).outcome, stampOf(pid), a.exists('marker')]).toEqual(['interrupted', undefined, false]);
  expect((await a.run('Hello?')).text).toBe('Still here.');
  expect(a.requests[1].results).toMatchObject([
    { text: expect.stringContaining('stopped') },
    { text: expect.stringContaining('before this call ran') },
  ]);
});

test('an interrupt stops a stream and a command, with no heartbeat due', async () => {
  const a = await agent({
    script: [{ text: prose(100), stream: { fault: 'hang' } }, bash('echo $$ > pid; sleep 600'), 'Fine.'],
    config: { worker: { heartbeatSeconds: 3600 } },
  });
  await a.start();
  for await (const event of a.client.events(a.id))
    if (event.type === 'delta') await a.client.interrupt(a.id).catch(() => {});
  const { outcome, text } = await a.result();
  expect([outcome, text.length > 0 && prose(100).startsWith(text)]).toEqual(['interrupted', true]);

  await a.start('Sleep.');
  const pid = Number(await a.lineIn('pid'));
  await a.client.interrupt(a.id);
  expect([(await a.result()).outcome, stampOf(pid)]).toEqual(['interrupted', undefined]);
  expect((await a.run('Again.')).text).toBe('Fine.');
});

test('a terminated workflow leaves a session that can go on', async () => {
  const a = await agent({ script: steps(bash('echo $$ > pid; sleep 600'), 'Back.') });
  await a.start();
  const pid = Number(await a.lineIn('pid'));
  await a.handle.terminate();
  expect([(await a.run('Again.')).text, stampOf(pid)]).toEqual(['Back.', undefined]);
});

test('commands work as messages', async () => {
  const a = await agent({
    script: (request) => (isSummaryRequest(request) ? 'A summary.' : `${request.model} saw ${request.text}`),
  });
  const say = async (text) => (await a.client.result(await a.send(text, STAY))).text;
  await say('First.');
  expect(await say(`/switch model to ${HAIKU}`)).toBe(`The model is now ${HAIKU}.`);
  expect(await say('/etc/hosts is a path')).toMatch(new RegExp(`^${HAIKU} saw First.`));
  expect(await say('/compact')).toMatch(/^Compacted from/);
  expect(await say('Next.')).toContain('A summary.');
  for (const command of ['/new', '/reset']) {
    await say(command);
    expect(await say('Fresh.')).toBe(`${HAIKU} saw Fresh.`);
  }
  await expect(say('/model not!valid')).rejects.toThrow('expected a model id');
});

test('a fork goes on from an earlier step, and reads the stored results of its source', async () => {
  const reread = ({ text }) => call('ReadData', { data_ref: /data_\w{24}/.exec(text)[0], offset: 5000 });
  const a = await agent({
    script: steps(
      bash('seq 5000'),
      (request) => (request.lastText === 'Forked.' ? reread(request) : bash('echo second')),
      echo,
    ),
  });
  await a.run();
  const fork = await a.client.fork(a.id, { step: 1 });
  expect((await a.client.result(await a.client.send(fork, 'Forked.'))).text).toBe('5000\t5000');
  expect(a.requests.at(-1).text).not.toContain('second');
  expect(await a.client.list()).toMatchObject([{ id: fork, forkedFrom: a.id }, { id: a.id }]);
});

test('events resume from a cursor, and fifty watchers block no message', async () => {
  const held = latch();
  const a = await agent({ script: steps(() => held.opened.then(() => bash('echo hi')), parrot) });
  await a.start();
  const watchers = Array.from({ length: 50 }, () => a.events());
  await a.requested(1);
  await a.send('Steer.');
  held.open();

  const [events, ...others] = await Promise.all(watchers);
  expect(events.at(-1).end.text).toBe('Re: Steer.');
  for (const other of others) expect(other).toEqual(events);
  const rest = [];
  for await (const event of a.client.events(a.id, { cursor: events[3].cursor })) rest.push(event);
  expect(rest).toEqual(events.slice(4));
});

test('a budget outlasts its workflow, until a message raises it', async () => {
  const a = await agent({ script: steps(call('LS'), 'Done.') });
  const exceeded = { error: 'budget_exceeded', error_details: expect.stringContaining('session.tokens') };
  expect(await a.fail('Look.', { budget: { session: { tokens: 100 } } })).toMatchObject(exceeded);
  expect(await a.fail('Again.')).toMatchObject(exceeded);
  const raised = await a.send({ text: 'Finish.', budget: { session: { tokens: 1_000_000 } } });
  expect((await a.client.result(raised)).text).toBe('Done.');
});

test('an answer is held to its JSON Schema, and direct mode has no tools or history', async () => {
  const outputSchema = { type: 'object', properties: { age: { type: 'integer' } }, required: ['age'] };
  const a = await agent({ script: ['Earlier.', '{"age":"old"}', '```json\n{"age":7}\n```'] });
  await a.run();
  expect(await a.run('Invent.', { mode: 'direct', outputSchema })).toMatchObject({
    output: { age: 7 },
    recoveries: [{ type: 'reformat' }],
  });
  expect(a.requests[1]).toMatchObject({ maxTokens: 32_768, step: 0 });
  expect([a.requests[1].body.tools, a.requests[2].lastText]).toEqual([
    undefined,
    expect.stringContaining('/age must be integer'),
  ]);
});

test('importing the library loads neither the worker nor its native code', () => {
  const probe = `await import('perdure'); const { createRequire } = await import('node:module');
    console.log(Object.keys(createRequire(process.cwd() + '/').cache).join('\\n'));`;
  const loaded = execFileSync(process.execPath, ['--input-type=module', '-e', probe], {
    cwd: inRepository(''),
    encoding: 'utf8',
  });
  expect(loaded).toContain('@temporalio/client');
  expect(loaded).not.toMatch(/@temporalio\/(worker|core-bridge)/);
});
