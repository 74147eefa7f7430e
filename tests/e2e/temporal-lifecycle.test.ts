// The table "What Temporal's operations do" of docs/temporal.md, row by row.
import { randomUUID } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { createWorker } from '../../src/index.js';
import { ownPostgres } from '../support/databases.js';
import { atOnce, ended, eventually, manySessions } from '../support/many-sessions.js';
import { rollOver } from '../support/rollovers.js';
import { bash, call, echo, GATE, steps, uniqueId } from '../support/scripts.js';

const HOLD = `echo $$ > pid; ${GATE}`;
const ASKS = { permissions: { ask: ['Bash(touch *)'] } };
const count = (text: string, part: string) => text.split(part).length - 1;

async function setUp(options) {
  const ownQueue = uniqueId('own');
  const m = await manySessions(options, { taskQueue: ownQueue });
  const delegate = (script, more = {}) => call('Agent', { description: 'Help', prompt: m.promptFor(script), ...more });
  return {
    ...m,
    delegate,
    /** A session with a command in the background, one in the foreground, and a subagent that awaits approval. */
    busy() {
      let script = steps(
        bash(`echo $$ > background; ${GATE}`, { run_in_background: true }),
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

test('a session that is reset, ended from outside or signalled does what the manual says', async (context) => {
  // With PostgreSQL a session is bound to its host's own queue, which is the harder case.
  const postgres = await ownPostgres(context);
  const m = await setUp({ env: { PERDURE_STORE_URL: postgres.url } });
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

  await atOnce({
    async 'reset to the second request'() {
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
    },
    async 'reset to the start'() {
      const s = m.session(fickle(bash('true')));
      await s.start();
      await s.result();
      await m.reset(s, 'openSession', 1);
      expect((await s.result()).text).toBe('Answer 2.');
      expect(count((await s.send('And then?')).text, s.input.prompt)).toBe(1);
    },
    async 'reset to after a subagent'() {
      const s = m.session(fickle(m.delegate(() => 'Helped.')));
      await s.start();
      await s.result();
      await m.reset(s, 'callModel', 2);
      expect((await s.result()).text).toBe('Answer 2.');
    },
    async 'reset in mid-turn'() {
      const s = m.busy();
      await s.start();
      const work = await s.underWay();
      s.changeCourse();
      await m.reset(s, 'callModel', 1);
      expect((await s.result()).text).toBe('Another way.');
      await m.allStop(work);
    },
    async terminate() {
      const s = m.busy();
      await s.start();
      const work = await s.underWay();
      await s.handle.terminate();
      await m.allStop(work);
      await expect(s.result()).rejects.toThrow('ended from outside');
      await eventually(async () => expect((await summaryOf(s)).state).toBe('stopped'));
      expect((await s.send('Go on.')).text).toMatch(/interrupted|stopped/i);
    },
    async cancel() {
      const s = m.busy();
      await s.start();
      const work = await s.underWay();
      await s.handle.cancel();
      await s.reaches('CANCELLED');
      expect((await s.result()).outcome).toBe('interrupted');
      await m.allStop(work);
    },
    async 'the parent closes, by default'() {
      const { s, work } = await closedWith();
      await s.reaches('CANCELLED');
      await m.allStop(work);
    },
    async 'the parent closes, with TERMINATE'() {
      const { s, work } = await closedWith('TERMINATE');
      await s.reaches('TERMINATED');
      await m.allStop(work);
    },
    async 'the parent closes, with ABANDON'() {
      const s = m.session(steps(bash('touch one'), bash('touch two; echo made'), echo), ASKS);
      const parent = await m.startParent(s, { parentClosePolicy: 'ABANDON' });
      const first = await s.pending();
      await parent.signal('close');
      await parent.result();
      await m.client.approve(s.id, { id: first.id, allow: true });
      await m.client.approve(s.id, { id: (await s.pending()).id, allow: true });
      expect((await s.result()).text).toMatch(/^made/);
    },
    async signals() {
      const ask = call('AskUserQuestion', { questions: [{ question: 'Which colour?' }] });
      const s = m.session(
        steps(bash('touch made'), ask, ({ text }) => text),
        { permissionMode: 'default' },
      );
      const { prompt: text, ...input } = s.input;
      await m.workflow.signalWithStart('agentSession', {
        workflowId: s.id,
        taskQueue: m.taskQueue,
        args: [input],
        signal: 'send',
        signalArgs: [{ id: 'first', text }],
      });
      const { id } = await s.pending();
      await s.handle.signal('approve', { id: 'mistaken', allow: true });
      await s.handle.signal('approve', { id, allow: true });
      await s.pending('pendingQuestions');
      await s.handle.signal('answer', { text: 'Blue' });
      expect(await s.result()).toMatchObject({
        text: expect.stringContaining('Blue'),
        warnings: [expect.stringMatching(/signal approve was ignored.*mistaken/)],
      });
      expect(s.read('made')).toBe('');
    },
    async 'another queue'() {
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
    },
  });
});

test('timeouts, retry policies and cron do what the manual says', async () => {
  const m = await setUp({ config: { worker: { rolloverEvents: 80 } } });
  const retry = { initialInterval: 100, backoffCoefficient: 1 };
  const timesOut = (option: string) => async () => {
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
  };

  await atOnce({
    'an execution timeout': timesOut('workflowExecutionTimeout'),
    'a run timeout': timesOut('workflowRunTimeout'),
    async 'a run timeout with a retry policy'() {
      const s = m.session(steps(bash(HOLD), ({ text }) => text));
      await s.start({ workflowRunTimeout: '5s', retry });
      const { text } = await s.result();
      expect(count(text, s.input.prompt)).toBe(1);
      expect(text).toMatch(/interrupted|stopped|ended before/i);
    },
    async 'a retry after a rollover'() {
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
    },
    async 'a StopFailure with a retry policy'() {
      const s = m.session(() => bash('true'), { maxSteps: 1 });
      const { firstExecutionRunId } = await s.start({ retry });
      await expect(s.result()).rejects.toThrow('max_steps');
      expect((await s.handle.describe()).runId).toBe(firstExecutionRunId);
    },
    async cron() {
      const prompts = [];
      const s = m.session(({ text }) => `Firing ${prompts.push(count(text, s.input.prompt))}.`);
      await s.start({ cronSchedule: '@every 2s' });
      await eventually(() => expect(prompts.slice(0, 3)).toEqual([1, 2, 3]));
      await s.handle.terminate();
    },
    async 'cron, with firings long enough for a rollover'() {
      let firings = 0;
      const s = m.session(({ step }) =>
        step % 8 < 7 ? call('Glob', { pattern: `*${step}` }) : `Firing ${++firings}.`,
      );
      await s.start({ cronSchedule: '@every 1s' });
      await eventually(() => expect(firings).toBeGreaterThanOrEqual(2));
      await s.handle.terminate();
    },
  });
});
