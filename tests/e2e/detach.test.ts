import { expect, onTestFinished, test, vi } from 'vitest';
import { readRun } from '../../src/cli/runner/run-record.js';
import { isRunning, type ProcessStamp } from '../../src/system/processes.js';
import { cli } from '../support/cli.js';
import { needs } from '../support/needs.js';
import { bash, call, echo, GATE, PATIENTLY, steps } from '../support/scripts.js';
import { familyOf, killStamped } from '../support/signals.js';

/** Adds a way to the detached worker of the test's session, which does not outlive the test. */
async function detaching(options: object) {
  const c = await cli(options);
  const worker = async () => (await readRun(c.home, c.id))?.worker;
  onTestFinished(async () => killStamped(await worker()));
  const states = async () => {
    const [listed, shown] = await Promise.all([c.exec(['list', '--json']), c.exec(['show', '--json'])]);
    return [JSON.parse(listed.stdout)[0].state, JSON.parse(shown.stdout).state];
  };
  return { ...c, worker, states };
}

const ended = (stamp: ProcessStamp) => vi.waitFor(() => expect(isRunning(stamp)).toBe(false), PATIENTLY);

test('a detached job has a worker of its own, is resumed after SIGKILL, and takes the worker with it', async (context) => {
  await needs(context, '/proc');
  const c = await detaching({ script: steps(bash(`echo once >> runs; ${GATE}; echo built`), echo) });
  expect(await c.exec(['run', '--detach', '--session', c.id], { input: 'Build.' })).toMatchObject({
    code: 0,
    stdout: `${c.id}\n`,
  });
  const first = await c.worker();
  expect(familyOf(first.pid).group).toBe(first.pid);
  await c.lineIn('runs');
  expect(await c.states()).toEqual(['running', 'running']);

  killStamped(first);
  await ended(first);
  expect(await c.states()).toEqual(['no_worker', 'no_worker']);
  const resumed = await c.exec(['resume', '--detach', '--output-format', 'json', c.id.slice(0, 5)]);
  expect(JSON.parse(resumed.stdout)).toEqual({ type: 'detached', sessionId: c.id });
  const second = await c.worker();
  c.write('go');
  expect(await c.exec(['watch'])).toMatchObject({ code: 0, stdout: 'built\n' });
  await ended(second);
  expect([c.read('runs'), await c.worker()]).toEqual(['once\n', undefined]);
});

test('a detached job keeps its worker while it asks, needs an approval and waits, and list says which', async () => {
  const options = [{ label: 'SQLite' }, { label: 'Postgres' }];
  const c = await detaching({
    config: { permissions: {} },
    script: steps(
      call('AskUserQuestion', { questions: [{ question: 'Which database?', options }] }),
      bash('touch marker'),
      call('Wait', { seconds: 3600 }),
      'Done.',
    ),
  });
  const listed = (state: string) =>
    vi.waitFor(async () => {
      const outcome = await c.exec(['list', '--state', state]);
      expect(outcome.stdout).toContain(c.id);
      return outcome.stderr;
    }, PATIENTLY);
  await c.exec(['run', '--detach', '--session', c.id, 'Migrate.']);
  const worker = await c.worker();
  const prefix = c.id.slice(0, 5);

  expect(await listed('awaiting_answer')).toContain(`perdure answer ${c.id}`);
  expect((await c.exec(['answer', prefix])).stdout).toMatch(/Which database\?\n.*\n {2}2\. Postgres\n/);
  expect((await c.exec(['answer', prefix, '2'])).code).toBe(0);
  expect(await listed('awaiting_approval')).toContain('needs an approval');
  expect(c.requests[1].results[0].text).toContain('Postgres');
  await c.exec(['approve', prefix]);
  expect(await listed('waiting')).toBe('');
  expect(await c.exec(['send', c.id, 'Wake up.'])).toMatchObject({ code: 0, stdout: 'Done.\n' });
  await ended(worker);
});

test('a mistake is reported before --detach returns, and leaves no worker', async () => {
  const c = await detaching({ script: () => 'Hello.', files: { 'schema.json': '{"$ref":"#/nowhere"}' } });
  for (const [flags, words] of [
    [['--attach', 'missing.txt'], 'Cannot attach missing.txt'],
    [['--schema', 'schema.json'], 'nowhere'],
  ] as const) {
    const outcome = await c.exec(['run', '--detach', '--session', c.id, ...flags, 'Hi.']);
    expect(outcome).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(words) });
    await vi.waitFor(async () => expect(await c.worker()).toBeUndefined(), PATIENTLY);
  }
  expect(c.requests).toEqual([]);
});

test("send says when it starts a session, and chat --continue takes up the folder's latest", async () => {
  const c = await cli({ script: ({ step, lastText }) => `${step} ${lastText}` });
  await c.worker();
  const queue = ['--task-queue', c.queue];
  await c.exec(['send', `${c.id}-long`, ...queue, 'One.']);
  const { stderr } = await c.exec(['send', c.id, ...queue, 'Two.']);
  expect(stderr).toContain(`Started a new session, ${c.id}:`);
  expect(stderr).toContain(`If you meant ${c.id}-long`);
  const chat = await c.exec(['chat', '--continue', ...queue], { input: 'Three.' });
  expect(chat).toMatchObject({ stdout: '1 Three.\n', stderr: expect.stringContaining(`--session ${c.id}\n`) });
});
