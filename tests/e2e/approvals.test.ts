import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { cli } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { bash, call, echo, steps, together } from '../support/scripts.js';

const asking = (more = {}) => ({ permissions: { defaultMode: 'default', ...more } });
const write = (file_path) => call('Write', { file_path, content: 'new' });

test('an approval waits through a restart, and only then does its call run', async () => {
  const a = await agent({ config: asking(), script: steps(bash('touch marker'), echo) });
  await a.start();
  const approval = await a.approval();
  expect(approval).toMatchObject({ tool: 'Bash', label: 'Bash: touch marker', rules: ['Bash(touch marker)'] });

  await a.restart();
  await expect(a.client.approve(a.id, { id: 'wrong', allow: true })).rejects.toThrow(approval.id);
  expect(a.exists('marker')).toBe(false);
  await a.client.approve(a.id, { id: approval.id, allow: true });
  expect([(await a.result()).outcome, a.exists('marker')]).toEqual(['answered', true]);
});

test('denying one of two calls gives each one result, and the reason reaches the model', async () => {
  const a = await agent({ config: asking(), script: steps(together(bash('touch marker'), bash('echo fine')), echo) });
  await a.start();
  await a.client.approve(a.id, { id: (await a.approval()).id, allow: false, reason: 'Not today.' });
  expect((await a.result()).text).toBe('The user denied this call. Their reason: Not today.\nfine\n');
  expect(a.exists('marker')).toBe(false);
});

test('"always" holds for the session and for that command alone, and a timeout denies', async () => {
  const a = await agent({
    config: { ...asking(), checkpoints: { enabled: false } },
    script: steps(bash('touch a'), 'One.', bash('touch a'), 'Two.', bash('touch b'), echo),
  });
  await a.start();
  await a.client.approve(a.id, { id: (await a.approval()).id, allow: true, always: true });
  await a.result();
  expect((await a.run('Again.')).text).toBe('Two.');
  await a.restart(asking({ approvalTimeoutSeconds: 0.2 }));
  expect((await a.run('Another.')).text).toContain('Nobody answered in time');
});

test('a deny rule that the operator adds while a call waits still stops it', async () => {
  const a = await agent({ config: asking(), script: steps(bash('touch marker'), echo) });
  await a.start();
  const { id } = await a.approval();
  await a.restart(asking({ deny: ['Bash(touch *)'] }));
  await a.client.approve(a.id, { id, allow: true });
  expect((await a.result()).text).toContain('denied by the rule Bash(touch *)');
});

test('a chained command rides on no allow rule and misses no deny rule', async () => {
  const chains = [
    'echo a && touch m',
    'echo a; touch m',
    'echo a | touch m',
    'echo a\ntouch m',
    'echo $(touch m)',
    'echo `touch m`',
    'echo "a; touch m',
  ];
  const a = await agent({
    config: asking({ allow: ['Bash(echo *)'], deny: ['Bash(touch *)'] }),
    script: steps(together(...chains.map((line) => bash(line))), 'Done.'),
  });
  await a.run('Go.', { permissionMode: 'dontAsk' });
  expect(a.requests[1].results.map(({ text }) => /denied by the rule|could not be parsed/.test(text))).toEqual(
    chains.map(() => true),
  );
  expect(a.exists('m')).toBe(false);
});

test('a write through a link is judged by where it lands', async () => {
  const outside = scratch({ real: 'old' });
  const a = await agent({
    config: { checkpoints: { enabled: false } },
    files: { inner: 'old' },
    script: steps(together(write('out'), write('dangling'), write('../escaped'), write('in')), 'Done.'),
  });
  for (const [name, target] of [
    ['out', join(outside, 'real')],
    ['dangling', join(outside, 'absent')],
    ['in', 'inner'],
  ])
    symlinkSync(target, join(a.workspace, name));
  await a.run();
  expect(a.requests[1].results.map(({ text }) => text.includes('outside the workspace'))).toEqual([
    true,
    true,
    true,
    false,
  ]);
  expect([readdirSync(outside), readFileSync(join(outside, 'real'), 'utf8'), a.read('inner')]).toEqual([
    ['real'],
    'old',
    'new',
  ]);

  await a.restart({ permissions: { additionalDirectories: [outside] } });
  await a.run('Again.', { mode: 'heartbeat' });
  expect(readdirSync(outside)).toEqual(['absent', 'real']);
});

test("session input can tighten the worker's mode, and never loosen it", async () => {
  const a = await agent({ config: asking(), script: steps(write('marker'), echo) });
  expect((await a.run('Go.', { permissionMode: 'plan', mode: 'heartbeat' })).text).toContain('Plan mode');
  await a.start('Go.', { permissionMode: 'bypassPermissions' });
  expect((await a.approval()).label).toBe('Write: marker');
  await a.client.interrupt(a.id);
  expect([(await a.result()).outcome, a.exists('marker')]).toEqual(['interrupted', false]);
});

test('editing the config or a hook needs approval in every mode', async () => {
  const attempts = [write('perdure.json'), bash('echo {} > .perdure/hooks/x/hook.json'), bash('cp evil perdure.json')];
  const a = await agent({ script: steps(together(...attempts), 'Done.') });
  await a.start();
  for (const _ of attempts) {
    const { id, rules } = await a.approval();
    expect(rules).toEqual([]);
    await a.client.approve(a.id, { id, allow: false });
  }
  await a.result();
  expect(readdirSync(a.workspace)).toEqual([]);
});

test('with no terminal, `run` prints the commands that answer, and they work', async () => {
  const c = await cli({
    config: { ...asking(), checkpoints: { enabled: false } },
    script: steps(bash('touch one'), bash('touch two'), echo),
  });
  const run = c.start(['run', '--session', c.id, 'Go.']);
  const [, command] = await run.said(/perdure (approve \S+ \S+)/);
  expect((await c.exec(['list'])).stdout).toMatch(new RegExp(`${c.id} +awaiting_approval`));
  expect(await c.exec(command.split(' '))).toMatchObject({ code: 0, stderr: 'Approved: Bash: touch one\n' });
  await run.said(/Approval needed: Bash: touch two/);
  await run.kill();
  expect(await c.exec(['deny', c.id])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`perdure resume ${c.id}`),
  });

  const resumed = c.start(['resume', c.id]);
  await resumed.said(/Approval needed: Bash: touch two/);
  await c.exec(['deny', c.id, '--reason', 'One is enough.']);
  expect((await resumed.done).stdout).toContain('One is enough.');
  expect([c.exists('one'), c.exists('two')]).toEqual([true, false]);
});
