import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pino from 'pino';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { loadConfig } from '../../src/config/index.js';
import { serveSettings } from '../../src/config/serve.js';
import { startServer } from '../../src/http/index.js';
import { Service } from '../../src/service/index.js';
import { sharedPostgres } from '../support/databases.js';
import { hosts, STALL_CHECKPOINTS, UNTIL_LOST } from '../support/hosts.js';
import { callerOf, newSession, TOKENS } from '../support/http.js';
import { shared } from '../support/lifetime.js';
import { scratch } from '../support/scratch.js';
import { bash, call, echo, latch, PATIENTLY, together } from '../support/scripts.js';

const database = sharedPostgres();
let postgres;
beforeEach(async (context) => {
  postgres = await database(context);
});

const LOST = 'The machine that held your workspace was lost';
const HOLD = `touch begun; ${UNTIL_LOST}`;
const delegate = (plan: string) => call('Agent', { description: 'A part', prompt: `Plan <${plan}>` });
const unsavedIn = (text: string) => /may not have been saved: (.*?)\. Commands that/.exec(text)?.[1];

describe.concurrent('a host is lost with its disk, and another goes on', () => {
  let [s, b, notified]: any[] = [];
  beforeEach(
    shared(async () => {
      notified = join(scratch(), 'notified');
      const answering = latch();
      const oneTurn = [bash('echo kept > file'), 'Done.', bash('cat file'), echo];
      s = await hosts(
        postgres.url,
        {
          command: [
            bash(
              'echo build > .gitignore; mkdir build; touch build/out; echo kept > file; chmod +x file; ln -s file link',
            ),
            together(bash(HOLD), bash('touch later')),
            bash('test -x file && cat link; ls'),
            echo,
          ],
          parent: [bash('echo parent > file'), delegate('child'), bash('cat file'), echo],
          child: [bash('echo child >> file'), bash(HOLD), bash('echo again >> file'), 'Did it.'],
          waiting: [bash(HOLD, { run_in_background: true }), call('Wait', { seconds: 3600 }), 'Woken.'],
          idle: oneTurn,
          completed: oneTurn,
          answering: [
            bash('echo kept > file'),
            bash(`touch unsaved; ${STALL_CHECKPOINTS}`),
            () => answering.opened.then(() => 'Done, I believe.'),
            bash('ls'),
            echo,
          ],
        },
        { hooks: { TaskCompleted: [{ hooks: [{ type: 'command', command: `jq -r .summary >> ${notified}` }] }] } },
      );
      const a = await s.host('a');
      await Promise.all([
        s.start('command').then(() => a.has(a.path('command', 'begun'))),
        s.start('parent').then(() => a.has(a.path('parent', 'begun'))),
        s.start('waiting').then(() => s.reaches(s.id('waiting'), 'waiting')),
        s.start('idle', { idleTimeout: 600 }).then((receipt) => s.client.result(receipt)),
        s.start('completed').then(() => s.client.result(s.id('completed'))),
      ]);
      await s.start('answering');
      await vi.waitFor(() => expect(s.requestsOf('answering')).toHaveLength(3), PATIENTLY);
      await a.lose();
      answering.open();

      b = await s.host('b');
    }),
  );
  const resultOf = (plan: string) => s.client.result(s.id(plan));

  test('with a session whose command was running', async () => {
    const command = await resultOf('command');
    expect(command.text).toBe('kept\nfile\nlater\nlink\n');
    expect(command.warnings).toEqual([`The session's host was lost. It goes on at ${s.queue}@b.`]);
    expect(s.told('command')).toContain(`The workspace is now ${b.path('command')}.`);
    expect(s.told('command')).toMatch(/These ignored files did not come along: build\/?\./);
    expect(s.told('command')).toContain('its outcome is unknown. It was not run again');
    expect(unsavedIn(s.told('command'))).toMatch(/^[^,]*touch begun[^,]*$/);
    expect((await s.client.list()).find(({ id }) => id === s.id('command')).workspace).toBe(b.path('command'));
  });

  test('with a session and its subagent', async () => {
    expect((await resultOf('parent')).text).toBe('parent\nchild\nagain\n');
    for (const plan of ['parent', 'child']) expect(s.told(plan).split(LOST), plan).toHaveLength(2);
  });

  test('with a session that waited for a background command', async () => {
    expect((await resultOf('waiting')).text).toBe('Woken.');
    expect(s.told('waiting')).toMatch(/The background command .* has ended\. Its outcome is unknown/);
    await vi.waitFor(() => expect(readFileSync(notified, 'utf8')).toContain('since its host was lost'), PATIENTLY);
  });

  test('with a session whose answer rested on changes that were lost, and asks again', async () => {
    expect((await resultOf('answering')).text).toBe('file\n');
    expect(unsavedIn(s.told('answering'))).toMatch(/^[^,]*touch unsaved[^,]*$/);
  });

  test.each(['idle', 'completed'])('with a session that was %s', async (plan) => {
    expect((await s.client.result(await s.client.send(s.id(plan), 'And now?'))).text).toBe('kept\n');
    expect([s.told(plan).split(LOST).length, unsavedIn(s.told(plan))]).toEqual([2, undefined]);
  });
});

test('a host that comes back cannot act for a session that has left, and one that comes back empty restores', async () => {
  const s = await hosts(
    postgres.url,
    {
      job: [
        bash('echo first > file'),
        bash('touch begun; until [ -e go ]; do sleep 0.1; done; echo stale >> file; touch ended'),
        bash('echo $PERDURE_HOST_NAME >> file'),
        'Done.',
        bash('echo $PERDURE_HOST_NAME >> file; cat file'),
        echo,
        bash('cat file'),
        echo,
      ],
    },
    // Each poll of a frozen worker swallows a task until that times out, so it is given few.
    { worker: { maxConcurrentActivities: 1, hostLostSeconds: 4 } },
  );
  const a = await s.host('a');
  const receipt = await s.start('job');
  await a.has(a.path('job', 'begun'));
  a.kill('SIGSTOP');
  const b = await s.host('b');
  await s.client.result(receipt);

  writeFileSync(a.path('job', 'go'), '');
  await a.has(a.path('job', 'ended'));
  a.kill('SIGCONT');
  // Started on the old host's own queue, so that it is sure to be asked.
  const again = await s.client.send(s.id('job'), 'Again.', { taskQueue: `${s.queue}@a` });
  expect((await s.client.result(again)).text).toBe('first\nb\nb\n');
  expect(a.read('job', 'file')).toBe('first\nstale\n');
  await s.client.result(s.id('job'));

  await Promise.all([a.kill(), b.lose()]);
  await s.host('b', b.disk);
  expect((await s.client.result(await s.client.send(s.id('job'), 'Once more.'))).text).toBe('first\nb\nb\n');
  expect(s.told('job').split(LOST)).toHaveLength(3);
});

describe.concurrent("a session on a user's folder, whose host is lost,", () => {
  let [s, b, mine, copy]: any[] = [];
  beforeEach(
    shared(async () => {
      const held = [bash(`touch "begun-$$"; ${UNTIL_LOST}`), bash('pwd'), echo];
      const finished = ['Hello.', bash('pwd'), echo];
      const running = ['interrupt', 'cancel', 'move'];
      const completed = ['elsewhere', 'source', 'bound', 'reopen', 'interruptOpening', 'budgetOpening'];
      s = await hosts(postgres.url, {
        ...Object.fromEntries([...running, 'child'].map((plan) => [plan, held])),
        ...Object.fromEntries(completed.map((plan) => [plan, finished])),
        parent: [delegate('child'), bash('pwd'), echo],
        budget: finished,
        direct: ['Generated.'],
      });
      const a = await s.host('a');
      mine = join(a.root, 'mine');
      mkdirSync(mine);
      await Promise.all([
        ...completed.map((plan) => s.start(plan, { workspace: mine }).then(() => s.client.result(s.id(plan)))),
        s.start('budget', { workspace: mine, idleTimeout: 600 }).then((receipt) => s.client.result(receipt)),
        ...[...running, 'parent'].map((plan) => s.start(plan, { workspace: mine })),
      ]);
      await vi.waitFor(() => expect(readdirSync(mine)).toHaveLength(running.length + 1), PATIENTLY);
      await a.lose();
      b = await s.host('b');
      copy = join(b.root, 'copy');
      mkdirSync(copy);
    }),
  );

  const ask = async (session: string, input = {}) =>
    (await s.client.result(await s.client.send(session, 'Where are you?', { input }))).text.trim();
  /** Each look is a query, and most of these tests wait at once. */
  const away = (plan: string) =>
    vi.waitFor(
      async () => {
        const status = await s.client.status(s.id(plan));
        expect(status.state).toBe('awaiting_host');
        return status;
      },
      { ...PATIENTLY, interval: 1000 },
    );
  const move = (plan: string, ...flags: string[]) => s.exec(['move', s.id(plan), ...flags]);
  const inASecond = { budget: { turn: { seconds: 1 } } };
  const outOfTime = { error: 'budget_exceeded' };

  test('can be interrupted', async () => {
    await away('interrupt');
    await s.client.interrupt(s.id('interrupt'));
    expect(await s.client.result(s.id('interrupt'))).toMatchObject({ outcome: 'interrupted' });
    const entries = await s.client.transcript(s.id('interrupt'));
    expect(entries.find(({ kind }) => kind === 'result')).toMatchObject({ outcome: 'unknown' });
  });

  test('can be cancelled', async () => {
    await away('cancel');
    const handle = s.client.temporal.workflow.getHandle(s.id('cancel'));
    await handle.cancel();
    await expect(handle.result()).rejects.toMatchObject({ cause: { name: 'CancelledFailure' } });
  });

  test('can be interrupted while it opens', async () => {
    const receipt = await s.client.send(s.id('interruptOpening'), 'Go on.');
    await away('interruptOpening');
    await s.client.interrupt(s.id('interruptOpening'));
    expect(await s.client.result(receipt)).toMatchObject({ outcome: 'interrupted' });
  });

  test('runs out of time', async () => {
    const receipt = await s.client.send(s.id('budget'), { text: 'Go on.', ...inASecond });
    await expect(s.client.result(receipt)).rejects.toMatchObject(outOfTime);
  });

  test('runs out of time while it opens', async () => {
    await expect(ask(s.id('budgetOpening'), inASecond)).rejects.toMatchObject(outOfTime);
  });

  test('opens on another folder', async () => {
    expect(await ask(s.id('elsewhere'), { workspace: copy })).toBe(copy);
  });

  test('generates without the host', async () => {
    const receipt = await s.client.send(s.id('bound'), 'Plan <direct>', { input: { mode: 'direct' } });
    expect((await s.client.result(receipt)).text).toBe('Generated.');
  });

  test('can be forked', async () => {
    expect(await ask(await s.client.fork(s.id('source'), { sessionId: s.id('fork') }))).toBe(b.path('fork'));
    expect(s.told('source')).toContain('none of your changes are in');
    await expect(s.client.move(s.id('source'))).rejects.toThrow('is not running');
    expect(existsSync(mine)).toBe(false);
  });

  test('waits, and moves when told', async () => {
    expect((await away('move')).detail).toContain('never moves by itself');
    await vi.waitFor(
      async () => {
        expect((await s.client.list()).find(({ id }) => id === s.id('move')).state).toBe('awaiting_host');
      },
      { ...PATIENTLY, interval: 500 },
    );
    expect(await move('move')).toMatchObject({ code: 2, stderr: expect.stringContaining(`cannot use ${mine}`) });
    expect(await move('move', '--workspace', copy)).toMatchObject({ code: 0, stderr: expect.stringContaining('@b') });
    expect((await s.client.result(s.id('move'))).text.trim()).toBe(copy);
    expect(s.told('move')).toContain('Nothing was copied');
    expect(existsSync(mine)).toBe(false);
  });

  test('moves when told while it opens', async () => {
    const receipt = await s.client.send(s.id('reopen'), 'Go on.', { input: { workspace: mine, idleTimeout: 600 } });
    await away('reopen');
    await expect(s.client.move(s.id('reopen'), { workspace: '/' })).rejects.toThrow("outside the worker's roots");
    await away('reopen');
    expect(await s.client.move(s.id('reopen'), { workspace: 'copy' })).toEqual({ hostQueue: `${s.queue}@b` });
    expect((await s.client.result(receipt)).text.trim()).toBe(copy);
    await expect(s.client.move(s.id('reopen'))).rejects.toThrow('There is nothing to move');
    expect(existsSync(mine)).toBe(false);
  });

  test('takes its subagent along, when told over HTTP', async ({ onTestFinished }) => {
    await s.reaches((await s.client.status(s.id('parent'))).subagents[0].session, 'awaiting_host');
    const loaded = await loadConfig({ env: s.env, cwd: s.home, file: false });
    const connect = async () => s.client.temporal;
    const service = await Service.open({ loaded, env: s.env, namespace: 'default', taskQueue: s.queue, connect });
    const settings = serveSettings.parse({ address: '127.0.0.1:0', tokens: TOKENS });
    const server = await startServer({ service, settings, log: pino({ level: 'silent' }) });
    onTestFinished(() => server.close().then(() => service.close()));
    const moved = await callerOf(server.url).post(`${newSession(s.id('parent')).path}/move`, { workspace: copy });
    expect(moved).toMatchObject({ status: 200, body: { hostQueue: `${s.queue}@b` } });
    expect((await s.client.result(s.id('parent'))).text.trim()).toBe(copy);
  });
});
