// Long jobs in real processes, through SIGKILL and continue-as-new.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connect } from '../../src/index.js';
import { cli } from '../support/cli.js';
import { ATTENDED, ask, isSubagent, toolsOf, WEEK, wait } from '../support/long-jobs.js';
import { rollOver } from '../support/rollovers.js';
import {
  bash,
  call,
  GATE,
  HAIKU,
  isSummaryRequest,
  latch,
  PATIENTLY,
  SONNET,
  SPARINGLY,
  steps,
} from '../support/scripts.js';

/** The heartbeat timeout is far longer than a test may take, so that waiting it out fails the test. */
const WORKER = { rolloverEvents: 50, heartbeatSeconds: 600 };
const HANG = { text: 'Never whole.', stream: { fault: 'hang' } };

/** Starts `perdure run`, whose process holds the session's only worker. */
async function job({ config = {}, ...options }) {
  const c = await cli({ ...options, config: { ...ATTENDED, worker: WORKER, ...config } });
  const client = await connect({ env: c.env, configFile: false });
  onTestFinished(() => client.close());
  let running = c.start(['run', '--session', c.id, '--output-format', 'json', 'Go.']);
  await c.requested(1);
  return {
    ...c,
    client,
    until: (isReady) =>
      vi.waitFor(async () => {
        const status = await client.status(c.id);
        if (!isReady(status)) throw new Error(`Still ${status.state}: ${status.detail}`);
        return status;
      }, SPARINGLY),
    /** `meanwhile` runs while no worker is alive. */
    async crash(meanwhile: () => unknown = () => {}) {
      await running.kill();
      await meanwhile();
      running = c.start(['resume', c.id]);
    },
    result: async () => JSON.parse((await running.done).stdout),
  };
}

/** As `steps`, but each call's id holds its place, which a summary does not change. */
function numbered(...replies) {
  return async (request) => {
    const place = request.results.length > 0 ? Number(request.results[0].id.split('_')[1]) + 1 : 0;
    const reply = await (typeof replies[place] === 'function' ? replies[place]() : replies[place]);
    return reply.calls ? { calls: [{ ...reply.calls[0], id: `call_${place}` }] } : reply;
  };
}

test('a week: plan, start a build, wait, be woken, ask, be summarised, wait again, finish', async () => {
  const todos = [{ content: 'Deploy “orders”, exactly once', status: 'pending' }];
  const lastCrash = latch();
  const week = numbered(
    call('TodoWrite', { todos }),
    bash(`echo once >> ledger; ${GATE}; echo built; exit 3`, { run_in_background: true }),
    wait(WEEK),
    ask,
    wait(WEEK),
    wait(2),
    () => lastCrash.opened.then(() => 'Deployed.'),
  );
  const j = await job({
    config: { context: { keepMessages: 2 } },
    script: (request) => (isSummaryRequest(request) ? 'A summary.' : week(request)),
  });
  const after = (place: number) =>
    j.requests.findLast((request) => request.results[0]?.id === `call_${place}` && !isSummaryRequest(request));

  // The deadline stands through a crash and a rollover, and the build ends with no worker alive.
  const { waitingUntil } = await j.until(({ state }) => state === 'waiting');
  await j.crash();
  await rollOver(j);
  expect(await j.until(({ state }) => state === 'waiting')).toMatchObject({ waitingUntil, plan: todos });
  await j.crash(() => j.write('go'));

  const { pendingQuestions } = await j.until(({ state }) => state === 'awaiting_answer');
  expect(after(2).results[0].text).toContain('a background command has ended');
  expect(after(2).lastText).toMatch(/has ended. Exit code 3\nIts output:\nbuilt/);
  await rollOver(j);
  const answer = { id: pendingQuestions[0].id, text: '2' };
  await j.crash(() => j.client.temporal.workflow.getHandle(j.id).signal('answer', answer));

  await j.until(({ state }) => state === 'waiting');
  expect(after(3).results[0].text).toMatch(/→ South$/);
  expect(after(3).text.split('has ended. Exit code')).toHaveLength(2);
  await j.client.send(j.id, '/compact');

  // On a slow machine the short wait may be over before it is seen.
  await j.until((status) => (after(4) && status.waitingUntil) || after(5));
  await j.crash(() => sleep(2000).then(lastCrash.open));

  expect(await j.result()).toMatchObject({ text: 'Deployed.', steps: 7 });
  expect(after(5).results[0].text).toContain('The wait is over');
  expect(after(5).text).toContain(`[pending] ${todos[0].content}`);
  expect(after(5).text).not.toContain('The plan is saved');
  expect(j.read('ledger')).toBe('once\n');
});

test('a defined subagent keeps its role and its question, and wakes its parent with a message and its report', async () => {
  const heard = latch();
  const task = { description: 'Review', prompt: 'Look.', subagent_type: 'reviewer', run_in_background: true };
  const parent = steps(
    call('Agent', task),
    wait(WEEK),
    () => Promise.resolve(heard.open()).then(() => wait(WEEK)),
    'Done.',
  );
  const subagent = steps(ask, bash('touch marker'), call('SendMessage', { message: 'Found one.' }), () =>
    heard.opened.then(() => 'All reviewed.'),
  );
  const definition = '---\ndescription: Reviews\ntools: Read, AskUserQuestion\nmodel: haiku\n---\nBe thorough.';
  const j = await job({
    files: { '.perdure/agents/reviewer.md': definition },
    script: (request) => (isSubagent(request) ? subagent : parent)(request),
  });

  const { pendingQuestions } = await j.until((status) => status.waitingUntil && status.pendingQuestions.length > 0);
  await Promise.all([rollOver(j), rollOver({ ...j, id: pendingQuestions[0].session })]);
  await j.crash();
  expect(await j.until(({ state }) => state === 'awaiting_answer')).toMatchObject({ pendingQuestions });
  await j.client.answer(j.id, { id: pendingQuestions[0].id, text: 'north' });

  expect(await j.result()).toMatchObject({ text: 'Done.' });
  const last = j.requests.findLast(isSubagent);
  expect([last.model, toolsOf(last)]).toEqual([HAIKU, ['Read', 'ReadData', 'AskUserQuestion', 'SendMessage']]);
  expect(last.text).toMatch(/→ North.*may not use Bash/s);
  expect(j.exists('marker')).toBe(false);
  expect(j.requests.at(-1).text.match(/Woken early by a subagent|Found one|All reviewed/g)).toEqual([
    'Woken early by a subagent',
    'Found one',
    'Woken early by a subagent',
    'All reviewed',
  ]);
});

test('a day with no worker causes no downgrade, a cool-down outlasts a crash, and so does the count of a loop', async () => {
  let overloaded = true;
  let refusals = 0;
  let rounds = 0;
  const script = ({ model, index }) => {
    if (model === HAIKU) return wait(overloaded ? WEEK : 0.5);
    if (index === 1) return HANG;
    if (!overloaded) return ++rounds === 5 ? HANG : bash('echo round >> ledger; exit 1');
    refusals++;
    return { error: { status: 529 } };
  };
  const retry = { attempts: 3, downgradeWithinSeconds: 600, coolDownSeconds: 1 };
  const j = await job({ script, config: { checkpoints: { enabled: false }, retry, loops: { stopAtStep: 6 } } });

  await j.requested(2);
  await j.crash(() => backdateFailure(join(j.home, 'store/default/sessions', j.id, 'claims')));
  await j.until(({ state }) => state === 'waiting');
  await rollOver(j);
  await j.crash(() => {
    overloaded = false;
  });
  await j.client.send(j.id, 'Go on.');
  await vi.waitUntil(() => rounds === 5, PATIENTLY);
  await j.crash();

  const { error, model, recoveries } = await j.result();
  expect([error, model, recoveries.at(-1).type]).toEqual(['stuck', SONNET, 'come_back']);
  // A slow machine fits in some tries that fail. Each costs one request, after the first round of three.
  expect(refusals).toBe(3 + recoveries.filter(({ type }) => type === 'come_back').length - 1);
  expect(j.read('ledger')).toBe('round\n'.repeat(6));
  expect(j.requests.at(-1).text.split('You are in a loop')).toHaveLength(2);
});

/** Makes the one API failure on record a day old. */
function backdateFailure(folder: string): void {
  const path = join(
    folder,
    readdirSync(folder).find((name) => name.endsWith('.failure-0.json')),
  );
  const text = readFileSync(path, 'utf8');
  const backdated = text.replace(/(?<="(at|retryAt)":)\d+/g, (time) => String(Number(time) - 86_400_000));
  expect(backdated).not.toBe(text);
  writeFileSync(path, backdated);
}
