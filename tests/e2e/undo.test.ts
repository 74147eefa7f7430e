/** Whose changes are whose, with a real worker: around waits, crashes and other sessions. */
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { unreliableGit } from '../parts/checkpoints-harness.js';
import { agent } from '../support/agent.js';
import { cli } from '../support/cli.js';
import { ownPostgres } from '../support/databases.js';
import { bash, call, echo, latch, PATIENTLY, steps, uniqueId } from '../support/scripts.js';

const write = (file_path: string, content: string) => call('Write', { file_path, content });

test("what a person changes while the session waits, asks or thinks is the person's", async () => {
  const [thinking, thought] = [latch(), latch()];
  const a = await agent({
    files: { theirs: '0' },
    config: { permissions: { ask: ['Write(./two)'] } },
    script: steps(write('one', '1'), call('Wait', { seconds: 86_400 }), write('two', '2'), async () => {
      thinking.open();
      await thought.opened;
      return 'Done.';
    }),
  });
  const recorded = (count: number) =>
    vi.waitFor(async () => expect((await a.client.diff(a.id)).files).toHaveLength(count), PATIENTLY);
  await a.start();
  await a.until(({ state }) => state === 'waiting');
  await recorded(1);
  a.write('theirs', 'edited');
  await a.send('Go on.');
  const approval = await a.approval();
  a.write('asked');
  await a.client.approve(a.id, { id: approval.id, allow: true });
  await thinking.opened;
  await recorded(2);
  a.write('thought');
  thought.open();

  expect((await a.result()).changes.files.map(({ path }) => path)).toEqual(['one', 'two']);
  expect(await a.client.undo(a.id)).toMatchObject({ restored: [], removed: ['one', 'two'], skipped: [] });
  expect([a.read('theirs'), a.exists('asked'), a.exists('thought')]).toEqual(['edited', true, true]);
});

test("what a background command writes during a wait, and a command until it is interrupted, is the session's", async () => {
  const a = await agent({
    script: steps(
      bash('until [ -e go ]; do sleep 0.05; done; rm go; echo 1 > late', { run_in_background: true }),
      call('Wait', { seconds: 86_400 }),
      bash('while :; do echo more >> endless; sleep 0.01; done'),
    ),
  });
  await a.start();
  await a.until(({ state }) => state === 'waiting');
  a.write('go');
  await a.lineIn('endless');
  await a.client.interrupt(a.id);
  await a.result();
  expect(await a.client.undo(a.id)).toMatchObject({ removed: ['endless', 'late'], skipped: [] });
});

test('a checkpoint that failed is in the result', async () => {
  const { env, fail } = unreliableGit();
  const a = await agent({ env, files: { a: '' }, script: steps(write('b', ''), 'Done.') });
  fail();
  expect((await a.run()).warnings).toEqual([expect.stringMatching(/A checkpoint failed.*out of order/)]);
  expect(await a.events('warning')).toHaveLength(1);
});

test('after a crash, undo says what to do, and then spares what a person changed while the worker was down', async () => {
  const command = 'echo 1 > begun; until [ -e go ]; do sleep 0.05; done; rm go; echo 1 > ended';
  const c = await cli({ files: { theirs: '0' }, script: steps(bash(command), 'Done.') });
  const run = c.start(['run', '--session', c.id, 'Work.']);
  await c.lineIn('begun');
  await run.kill();
  c.write('go');
  const commands = join(c.home, 'commands', c.id);
  const journal = join(
    commands,
    readdirSync(commands).find((name) => !name.startsWith('.')),
    'journal',
  );
  await vi.waitFor(() => expect(readFileSync(journal, 'utf8')).toContain('ended'), PATIENTLY);
  expect((await c.exec(['undo', c.id])).stderr).toContain(`perdure resume ${c.id}`);
  c.write('theirs', 'edited');
  await c.exec(['resume', c.id]);

  const undone = await c.exec(['undo']);
  expect(undone.stdout).toBe('removed   begun\nremoved   ended\nskipped   theirs (somebody else has changed it)\n');
  expect([undone.code, c.read('theirs')]).toEqual([1, 'edited']);
});

test('with PostgreSQL, checkpoints go on when the home is lost and the workspace is not', async (context) => {
  const env = { PERDURE_STORE_URL: (await ownPostgres(context)).url };
  const a = await agent({ env, script: [write('one', '1'), 'Done.', write('two', '2'), 'Done.'] });
  await a.run('First.', { workspace: undefined });
  rmSync(join(a.home, 'checkpoints'), { recursive: true });
  const { changes } = await a.client.result(await a.client.send(a.id, 'Second.'));
  expect(changes.files).toMatchObject([{ path: 'two' }]);
  expect((await a.client.undo(a.id, { to: 0 })).removed).toEqual(['one', 'two']);
});

test('a workspace that Perdure made is no part of the folder around it', async () => {
  const a = await agent({
    files: { 'workspaces/package/a': '0' },
    script: (request) => {
      if (request.step > 0) return 'Done.';
      if (request.lastText.includes('Inner')) return write('inner', '1');
      return bash('echo 1 > workspaces/package/a; until [ -e workspaces/s-*/inner ]; do sleep 0.05; done');
    },
  });
  await a.start();
  await vi.waitFor(() => expect(a.read('workspaces/package/a')).toBe('1\n'), PATIENTLY);
  const inner = uniqueId();
  await a.client.start({ prompt: 'Inner.' }, { sessionId: inner });
  await Promise.all([a.result(), a.client.result(inner)]);
  expect(await a.client.undo(a.id)).toMatchObject({ restored: ['workspaces/package/a'], removed: [], skipped: [] });
  expect(a.read(`workspaces/${inner}/inner`)).toBe('1');
});

test('a fresh workspace is empty, and delete and prune say what becomes of it', async () => {
  const c = await cli({ script: steps(bash('echo "found: $(ls)."; touch left'), echo) });
  const run = () => c.exec(['run', '--session', c.id, '--fresh-workspace', 'Look.']);
  const folders = () => readdirSync(join(c.workspace, 'workspaces')).filter((name) => name.startsWith(c.id));
  await run();
  expect((await c.exec(['delete', c.id])).stderr).toContain(`workspaces/${c.id}, stays. --remove-workspace`);
  expect((await run()).stdout).toContain('found: .');
  expect(folders()).toHaveLength(2);
  expect((await c.exec(['prune', '--older-than', '0s', '--remove-workspace'])).stderr).toContain('is removed');
  expect(folders()).toEqual([c.id]);
  expect(existsSync(join(c.workspace, 'workspaces', c.id, 'left'))).toBe(true);
});
