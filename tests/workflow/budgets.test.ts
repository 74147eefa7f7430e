import { expect, test } from 'vitest';
import { session } from './harness.js';
import { calls, delegate, hang, tool } from './script.js';

const work = calls(tool());

test.each([
  ['turn', 'steps', 2],
  ['session', 'tokens', 1500],
  ['session', 'costUsd', 0.3],
  ['turn', 'seconds', 0.3],
])('%s.%s ends the turn and is named, and a higher limit lets the session go on', async (scope, limit, value) => {
  let reply: any = limit === 'seconds' ? hang : () => work;
  const s = session({ replies: [() => reply()] });
  expect(await s.fail({ budget: { [scope]: { [limit]: value } } })).toMatchObject({
    error: 'budget_exceeded',
    error_details: expect.stringContaining(`${scope}.${limit}`),
    steps: limit === 'seconds' ? 0 : 2,
  });
  reply = () => 'Done.';
  await s.start({ prompt: undefined });
  await s.send('Finish.', { budget: { [scope]: { [limit]: 1_000_000 } } });
  expect((await s.result()).text).toBe('Done.');
});

test('the model is told of the step limit in time, the limit ends the turn, and the session can go on', async () => {
  const s = session({ replies: [work, work, work, work, 'Stopped.'] });
  expect(await s.fail({ maxSteps: 4 })).toMatchObject({ error: 'max_steps', steps: 4 });
  expect(s.notes()).toEqual([expect.stringMatching(/near a limit.*with 2 steps left/)]);
  expect((await s.run()).text).toBe('Stopped.');
});

test("subagents share their parent's budget", async () => {
  const s = session({ replies: [calls(delegate('a', [work]), delegate('b', [work])), 'Done.'] });
  const { error, steps } = await s.fail({ budget: { session: { steps: 4 } } });
  expect(error).toBe('budget_exceeded');
  expect(steps).toBeLessThan(8);
});

test('a loop is pointed out at its third round, and then ends the turn', async () => {
  const cycle = ({ at }) => calls(tool('Work', () => ({ digest: `${at.step % 2}` })));
  const s = session({ config: { loops: { stopAtStep: 8 } }, replies: [cycle] });
  expect(await s.fail()).toMatchObject({
    error: 'stuck',
    error_details: expect.stringContaining('cycle of 2 steps'),
    steps: 8,
  });
  expect(s.notes()).toEqual([expect.stringContaining('in a loop')]);
  expect(s.requests('announce').find(({ append }) => append).at.step).toBe(7);
});
