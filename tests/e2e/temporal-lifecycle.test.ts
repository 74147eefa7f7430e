// The table "What Temporal's operations do" of docs/guides/temporal.md, row by row.
import { randomUUID } from 'node:crypto';
import { beforeEach, describe, expect, test } from 'vitest';
import { createWorker } from '../../src/index.js';
import { ownPostgres } from '../support/databases.js';
import { shared } from '../support/lifetime.js';
import { ended, eventually, manySessions } from '../support/many-sessions.js';
import { needs } from '../support/needs.js';
import { rollOver } from '../support/rollovers.js';
import { bash, call, echo, steps, uniqueId } from '../support/scripts.js';

// A run that times out just as it starts a command leaves it running, so commands here end with their folder.
const UNTIL_LOST = 'while [ -d "$PWD" ]; do sleep 1; done';
const HOLD = `echo $$ > pid; ${UNTIL_LOST}`;
const ASKS = { permissions: { ask: ['Bash(touch *)'] } };
const count = (text: string, part: string) => text.split(part).length - 1;

async function setUp({ env = {}, config = {} }) {
  const ownQueue = uniqueId('own');
  const m = await manySessions(
    { env, config: { checkpoints: { enabled: false }, ...config } },
    { taskQueue: ownQueue },
  );
  const delegate = (script, more = {}) => call('Agent', { description: 'Help', prompt: m.promptFor(script), ...more });
  return {
    ...m,
    delegate,
    /** A session with a command in the background, one in the foreground, and a subagent that awaits approval. */
    busy() {
      let script = steps(
        bash(`echo $$ > background; ${UNTIL_LOST}`, { run_in_background: true }),
        delegate(steps(bash('touch never')), { run_in_background: true }),
        bash(`until [ -s background ]; do sleep 0.05; done; ${HOLD}`),
        ({ text }) => text,
      );
      const s = m.session((request) => script(request), ASKS);
      const changeCourse = () => {
        script = steps('Another way.');
      };
      const underWay = async () => {
        const pid = await s.pid();
        const { session: subagent } = await s.pending();
        return { pid, subagent, background: Number(s.read('background')) };
      };
      return { ...s, underWay, changeCourse };
    },
    async allStop({ pid, background, subagent }) {
      await Promise.all([ended(pid), ended(background), m.described(subagent, 'COMPLETED')]);
    },
    startParent: ({ id, input }, options = {}) =>
      m.workflow.start('parent', {
        workflowId: `${id}-parent`,
        taskQueue: ownQueue,
        args: [input, { workflowId: id, taskQueue: m.taskQueue, ...options }],
      }),
    /** To the workflow task that scheduled the nth activity of this name. */
    async reset({ id, handle }, activity: string, nth: number) {
      const { events } = await handle.fetchHistory();
      const { workflowTaskCompletedEventId } = events
        .map((event) => event.activityTaskScheduledEventAttributes)
        .filter((scheduled) => scheduled?.activityType.name === activity)[nth - 1];
      await m.client.temporal.workflowService.resetWorkflowExecution({
        namespace: 'default',
        workflowExecution: { workflowId: id },
        workflowTaskFinishEventId: workflowTaskCompletedEventId,
        requestId: randomUUID(),
      });
    },
  };
}

describe.concurrent('from outside', () => {
  // With PostgreSQL a session is bound to its host's own queue, which is the harder case.
  const worker = shared(async (context) => setUp({ env: { PERDURE_STORE_URL: (await ownPostgres(context)).url } }));
  let m;
  beforeEach(async (context) => {
    await needs(context, 'postgres');
    m = await worker(context);
  });
  const summaryOf = async ({ id }) => (await m.client.list()).find((summary) => summary.id === id);
  /** Answers differently each time, and gives a follow-up the whole conversation. */
  const fickle = (first) => {
    let answers = 0;
    return steps(
      first,
      () => `Answer ${++answers}.`,
      ({ text }) => text,
    );
  };
  const closedWith = async (parentClosePolicy?: string) => {
    const s = m.busy();
    const parent = await m.startParent(s, { parentClosePolicy });
    const work = await s.underWay();
    await eventually(async () => expect(await parent.query('pending')).toEqual([expect.stringContaining('touch')]));
    await parent.signal('close');
    await parent.result();
    return { s, work };
  };

  test('a reset to the second request gives a new answer, and repeats no command', async () => {
    const s = m.session(fickle(bash('echo once >> runs')));
    await s.start();
    expect((await s.result()).text).toBe('Answer 1.');
    await m.reset(s, 'callModel', 2);
    const again = await s.result();
    const followUp = await s.send('And then?');
    expect([again.text, s.read('runs')]).toEqual(['Answer 2.', 'once\n']);
    expect(followUp.text).toContain('Answer 2.');
    expect(followUp.text).not.toContain('Answer 1.');
    expect((await m.client.status(s.id)).totals.costUsd).toBeCloseTo(again.costUsd + followUp.costUsd, 8);
  });

  test('a reset to the start takes the prompt up once', async () => {
    const s = m.session(fickle(bash('true')));
    await s.start();
    await s.result();
    await m.reset(s, 'openSession', 1);
    expect((await s.result()).text).toBe('Answer 2.');
    expect(count((await s.send('And then?')).text, s.input.prompt)).toBe(1);
  });

  test('a reset can go to after a subagent', async () => {
    const s = m.session(fickle(m.delegate(() => 'Helped.')));
    await s.start();
    await s.result();
    await m.reset(s, 'callModel', 2);
    expect((await s.result()).text).toBe('Answer 2.');
  });

  test('a reset in mid-turn stops what the old run had started', async () => {
    const s = m.busy();
    await s.start();
    const work = await s.underWay();
    s.changeCourse();
    await m.reset(s, 'callModel', 1);
    expect((await s.result()).text).toBe('Another way.');
    await m.allStop(work);
  });

  test('terminating stops commands and subagents, and the session can go on', async () => {
    const s = m.busy();
    await s.start();
    const work = await s.underWay();
    await s.handle.terminate();
    await m.allStop(work);
    await expect(s.result()).rejects.toThrow('ended from outside');
    await eventually(async () => expect((await summaryOf(s)).state).toBe('stopped'));
    expect((await s.send('Go on.')).text).toMatch(/interrupted|stopped/i);
  });

  test('cancelling interrupts the turn, and stops commands and subagents', async () => {
    const s = m.busy();
    await s.start();
    const work = await s.underWay();
    await s.handle.cancel();
    await s.reaches('CANCELLED');
    expect((await s.result()).outcome).toBe('interrupted');
    await m.allStop(work);
  });

  test('a parent that closes cancels the session by default', async () => {
    const { s, work } = await closedWith();
    await s.reaches('CANCELLED');
    await m.allStop(work);
  });

  test('a parent that closes with TERMINATE leaves nothing running', async () => {
    const { s, work } = await closedWith('TERMINATE');
    await s.reaches('TERMINATED');
    await m.allStop(work);
  });

  test('a parent that closes with ABANDON leaves the session to a person', async () => {
    const s = m.session(steps(bash('touch one'), bash('touch two; echo made'), echo), ASKS);
    const parent = await m.startParent(s, { parentClosePolicy: 'ABANDON' });
    const first = await s.pending();
    await parent.signal('close');
    await parent.result();
    await m.client.approve(s.id, { id: first.id, allow: true });
    await m.client.approve(s.id, { id: (await s.pending()).id, allow: true });
    expect((await s.result()).text).toMatch(/^made/);
  });

  test("on another queue, that worker's rules hold and earlier grants do not", async ({ onTestFinished }) => {
    const taskQueue = uniqueId('strict');
    const config = {
      ...m.config,
      permissions: { ...m.config.permissions, deny: ['Bash(echo *)'] },
      worker: { roots: [m.workspace], drainSeconds: 0 },
    };
    const strict = await createWorker({ env: m.env, configFile: false, taskQueue, config });
    const running = strict.run();
    onTestFinished(() => {
      strict.shutdown();
      return running;
    });
    const s = m.session((request) => (request.step % 2 === 0 ? bash('echo once >> runs') : echo(request)));
    await s.start();
    await s.result();
    await s.start({ taskQueue });
    expect((await s.result()).text).toMatch(/denied|refused/i);
    expect(s.read('runs')).toBe('once\n');

    const trusted = m.session(({ step }) => (step % 2 === 0 ? bash('touch made') : 'Done.'), {
      permissionMode: 'default',
    });
    for (const queue of [m.taskQueue, taskQueue]) {
      await trusted.start({ taskQueue: queue });
      await m.client.approve(trusted.id, { id: (await trusted.pending()).id, allow: true, always: true });
      await trusted.result();
    }
  });
});

// After the others, whose load would use up these time limits.
describe('by the clock', () => {
  const worker = shared(() => setUp({ config: { worker: { rolloverEvents: 80 } } }));
  const retry = { initialInterval: 100, backoffCoefficient: 1 };
  let m;
  beforeEach(async () => {
    m = await worker();
  });

  test.concurrent.each(['workflowExecutionTimeout', 'workflowRunTimeout'])(
    '%s stops commands and subagents',
    async (option) => {
      // On a busy machine the time may run out before the command has begun.
      for (let seconds = 8; ; seconds *= 2) {
        const s = m.busy();
        await s.start({ [option]: seconds * 1000 });
        await s.reaches('TIMED_OUT');
        if (!m.exists(`${s.id}/pid`) || s.read('pid') === '') continue;
        const events = [];
        for await (const event of m.client.events(s.id)) events.push(event);
        const subagent = events.find(({ type }) => type === 'subagent').session;
        return m.allStop({ pid: await s.pid(), background: Number(s.read('background')), subagent });
      }
    },
  );

  test.concurrent('after a run timeout, a retry goes on with the turn', async () => {
    const s = m.session(steps(bash(HOLD), ({ text }) => text));
    await s.start({ workflowRunTimeout: '5s', retry });
    const { text } = await s.result();
    expect(count(text, s.input.prompt)).toBe(1);
    expect(text).toMatch(/interrupted|stopped|ended before/i);
  });

  test.concurrent('a retry after a rollover still tells the parent what it asks', async () => {
    let asked = 0;
    const s = m.session(() => bash(`touch ${++asked}`), ASKS);
    const parent = await m.startParent(s, { workflowRunTimeout: '8s', retry });
    await s.pending();
    await rollOver({ client: m.client, id: s.id });
    const before = asked;
    await eventually(async () => {
      expect(asked).toBeGreaterThan(before);
      expect(await parent.query('pending')).toEqual([expect.stringContaining(`touch ${asked}`)]);
    });
    await parent.terminate();
  });

  test.concurrent('the firings of a cron share one conversation', async () => {
    const prompts = [];
    const s = m.session(({ text }) => `Firing ${prompts.push(count(text, s.input.prompt))}.`);
    await s.start({ cronSchedule: '@every 2s' });
    await eventually(() => expect(prompts.slice(0, 3)).toEqual([1, 2, 3]));
    await s.handle.terminate();
  });
});
