import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { bash, call, echo, GATE, steps, together } from '../support/scripts.js';

const delegate = (prompt: string, more = {}) => call('Agent', { description: `Job ${prompt}`, prompt, ...more });
const isSubagent = ({ body }) => body.system[0].text.includes('You are a subagent');
const family = (parent, child) => (request) => (isSubagent(request) ? child : parent)(request);
const taskOf = ({ body }) => body.messages[0].content[0].text;

test('subagents run in parallel up to the limit, in contexts of their own, and count toward the cost', async () => {
  const a = await agent({
    config: { checkpoints: { enabled: false }, maxParallelSubagents: 2 },
    script: family(
      steps(together(delegate('a'), delegate('b'), delegate('c')), echo),
      steps(
        (request) => bash(`echo > ${taskOf(request)}; ${GATE}`),
        delegate('nested'),
        (request) => `${taskOf(request)}: ${echo(request)}`,
      ),
    ),
  });
  await a.start();
  await Promise.all([a.lineIn('a'), a.lineIn('b')]);
  expect([(await a.client.status(a.id)).subagents.length, a.exists('c')]).toEqual([2, false]);
  a.write('go');

  const result = await a.result();
  expect(result.text).toBe(['a', 'b', 'c'].map((task) => `${task}: A subagent cannot start subagents.`).join('\n'));
  expect([result.steps, result.usage.outputTokens]).toEqual([11, a.endpoint.totals.output_tokens]);
  expect(a.requests.find(isSubagent).body.tools.map(({ name }) => name)).not.toContain('Agent');
});

test("a background subagent's report begins a turn, in its own words", async () => {
  const parent = steps(delegate('a', { run_in_background: true }), 'Waiting.', ({ lastText }) => `Heard: ${lastText}`);
  const a = await agent({
    config: { checkpoints: { enabled: false } },
    script: family(parent, steps(bash(GATE), 'All clear.')),
  });
  expect((await a.client.result(await a.start())).text).toBe('Waiting.');
  a.write('go');
  expect((await a.result()).text).toBe('Heard: [Report of the background subagent "Job a"]\nAll clear.');
});

test("a subagent's approval is answered from the root, and it keeps the parent's tighter rules", async () => {
  const a = await agent({
    config: { checkpoints: { enabled: false } },
    script: family(steps(delegate('a'), echo), steps(together(bash('touch marker'), bash('rm -f x')), echo)),
  });
  await a.start('Go.', { permissionMode: 'default', permissions: { deny: ['Bash(rm *)'] } });
  const { id, session } = await a.approval();
  expect(session).toContain(`${a.id}.agent`);
  await a.client.approve(a.id, { id, allow: true });
  expect((await a.result()).text).toContain('denied by the rule Bash(rm *)');
  expect([a.exists('marker'), (await a.events('approval_requested')).length]).toEqual([true, 1]);
});
