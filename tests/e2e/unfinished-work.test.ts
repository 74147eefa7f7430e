// What is kept of work that ends before its answer.
import { expect, test } from 'vitest';
import { stampOf } from '../../src/system/processes.js';
import { agent } from '../support/agent.js';
import { UNTIL_LOST } from '../support/hosts.js';
import { ended } from '../support/many-sessions.js';
import { bash, call, echo, GATE, prose, steps } from '../support/scripts.js';

const delegate = call('Agent', { description: 'Look', prompt: 'Find the fault.', subagent_type: 'scout' });
const files = { '.claude/agents/scout.md': '---\nname: scout\ndescription: Looks.\nmaxTurns: 2\n---\nLook.' };
const family = (parent, child) => (request) =>
  (request.body.system[0].text.includes('You are a subagent') ? child : parent)(request);

async function untilStreamed(a, text: string) {
  let streamed = '';
  for await (const event of a.client.events(a.id)) {
    if (event.type === 'delta') streamed += event.text;
    if (streamed.includes(text)) return;
  }
}

test('an interrupted reply keeps its text for the next turn, and none of its calls runs', async () => {
  const text = prose(400);
  // The stream hangs after the text and one whole call.
  const stream = { chunk: 10_000, fault: 'hang', afterEvents: 7 };
  const a = await agent({ script: [{ text, ...bash('echo > ran'), stream }, 'The rest.'] });
  await a.start();
  await untilStreamed(a, text);
  await a.client.interrupt(a.id);
  expect(await a.result()).toMatchObject({ outcome: 'interrupted', text });

  expect((await a.run('Continue from there.')).text).toBe('The rest.');
  expect(a.requests[1].body.messages[1]).toMatchObject({ role: 'assistant', content: [{ type: 'text', text }] });
  expect(a.requests[1].lastText).toMatch(/interrupted here.*Continue from there/s);
  expect(a.exists('ran')).toBe(false);
});

test('a subagent that runs out of steps hands over what it said and what its calls gave', async () => {
  const search = (request) => call('ReadData', { data_ref: /data_\w+/.exec(echo(request))[0] });
  const a = await agent({
    config: { checkpoints: { enabled: false } },
    files,
    script: family(steps(delegate, search, echo), steps({ text: 'It is in a.ts.', ...bash('expr 6 \\* 7007') })),
  });
  expect((await a.run()).text).toContain('42042');
  const report = a.requests.at(-2).results[0].text;
  expect(report).toMatch(/^The subagent failed: max_steps.*It is in a\.ts\./s);
  expect(report).not.toContain('Send a message');
});

test("an interrupt ends a subagent's command, and what it had found reaches the next turn", async () => {
  const a = await agent({
    files,
    script: family(steps(delegate, 'Thanks.'), steps({ text: 'It is in a.ts.', ...bash(`echo $$ > pid; ${GATE}`) })),
  });
  await a.start();
  const pid = Number(await a.lineIn('pid'));
  await a.client.interrupt(a.id);
  expect([(await a.result()).outcome, stampOf(pid)]).toEqual(['interrupted', undefined]);
  await a.run('What did it find?');
  expect(a.requests.at(-1).lastText).toMatch(/"Look" was stopped.*It is in a\.ts\./s);
});

test.each(['an interrupt', '/stop', '/new'])(
  'a background subagent that is stopped between turns by %s has its spend recorded, and is heard in the same conversation',
  async (how) => {
    const inBackground = call('Agent', { description: 'Look', prompt: 'Find the fault.', run_in_background: true });
    const parent = ({ lastText }) => (lastText.includes('Do the job.') ? inBackground : 'Waiting.');
    const a = await agent({
      config: { checkpoints: { enabled: false } },
      script: family(parent, steps({ text: 'It is in a.ts.', ...bash(`echo > began; ${GATE}`) })),
    });
    await a.client.result(await a.start());
    await a.lineIn('began');
    await (how === 'an interrupt' ? a.client.interrupt(a.id) : a.send({ text: how }));
    await a.result();
    const record = (await a.client.list()).find(({ id }) => id === a.id);
    expect([record.state, record.totals.usage.outputTokens]).toEqual(['answered', a.endpoint.totals.output_tokens]);

    await a.run('What did it find?');
    expect(a.requests.at(-1).text.match(/"Look" was stopped|It is in a\.ts/g)?.length).toBe(
      how === '/new' ? undefined : 2,
    );
  },
);

test('a background command ends with a workflow that is terminated just as it starts', async () => {
  const a = await agent({
    config: { hooks: { PostToolUse: [{ hooks: [{ type: 'command', command: GATE }] }] } },
    script: steps(bash(`echo $$ > pid; ${UNTIL_LOST}`, { run_in_background: true })),
  });
  await a.start();
  const pid = Number(await a.lineIn('pid'));
  await a.handle.terminate();
  a.write('go');
  await ended(pid);
});

test("an answer that stays off its schema is told from a caller's mistake", async () => {
  const a = await agent({ script: () => 'Not JSON.' });
  expect(await a.fail('Count.', { outputSchema: { type: 'object' }, fallbackModels: [] })).toMatchObject({
    error: 'invalid_request',
    error_subtype: 'output_schema',
  });
});
