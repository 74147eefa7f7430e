import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { cli, inRepository } from '../support/cli.js';
import { needs } from '../support/needs.js';
import { bash, call, echo, GATE, latch, PATIENTLY, prose, steps } from '../support/scripts.js';
import { familyOf, killGroups } from '../support/signals.js';

/** Far longer than a test may take, so that waiting one out fails it. */
const NO_TIMEOUT = { worker: { heartbeatSeconds: 600 } };
const SLOW = bash(`echo $$ >> ledger; ${GATE}; echo real result`);

test('SIGKILL during a stream: resume asks again and prints the whole answer once', async () => {
  const hang = { text: 'The whole answer.', stream: { fault: 'hang' } };
  const c = await cli({ config: NO_TIMEOUT, script: [bash('echo once >> ledger'), hang, 'The whole answer.'] });
  const run = c.start(['run', '--session', c.id, 'Go.']);
  await c.requested(2);
  await run.kill();

  expect(await c.exec(['resume', c.id])).toMatchObject({ code: 0, stdout: 'The whole answer.\n' });
  expect([c.read('ledger'), c.requests.map(({ step }) => step)]).toEqual(['once\n', [0, 1, 1]]);
  expect(await c.exec(['resume', c.id])).toMatchObject({ code: 0, stdout: 'The whole answer.\n' });
  expect(c.requests).toHaveLength(3);
});

test('SIGKILL during a command: it runs on, once, and its real result reaches the model', async () => {
  const c = await cli({ config: NO_TIMEOUT, script: steps(SLOW, echo) });
  const run = c.start(['run', '--session', c.id, 'Go.']);
  const pid = await c.lineIn('ledger');
  const refused = await c.exec(['resume', c.id]);
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining(`perdure watch ${c.id}`) });
  await run.kill();
  c.write('go');

  expect(await c.exec(['resume', c.id], { cwd: c.home })).toMatchObject({ code: 0, stdout: 'real result\n' });
  expect([c.read('ledger'), c.requests.length]).toEqual([`${pid}\n`, 2]);
});

test('SIGKILL again and again, between and within steps, leaves every side effect once', async () => {
  const add = (step) =>
    step % 2 ? bash(`echo ${step} >> ledger`) : call('Append', { file_path: 'ledger', content: `${step}\n` });
  let running;
  let killed;
  const doomed = new Set([2, 5, 8, 11]);
  const results = [];
  const script = async ({ step, results: latest }) => {
    results.push(...latest);
    if (doomed.delete(step)) {
      // The kill lands at some moment of this step. The next one waits for it, so that no kill can come too late.
      const victim = running;
      setTimeout(() => victim.kill(), step * 6);
      killed = victim.done;
    } else await killed;
    return step < 16 ? add(step) : 'All done.';
  };
  const c = await cli({ config: NO_TIMEOUT, script });
  running = c.start(['run', '--session', c.id, 'Go.']);
  let deaths = 0;
  for (; (await running.done).code === null; deaths++) running = c.start(['resume', c.id]);

  expect(deaths).toBe(4);
  expect(results.filter(({ isError }) => isError)).toEqual([]);
  expect(await running.done).toMatchObject({ code: 0, stdout: 'All done.\n' });
  expect(c.read('ledger')).toBe(Array.from({ length: 16 }, (_, step) => `${step}\n`).join(''));
});

test('the session outlives SIGKILL of the Temporal server, and then of server and worker both', async () => {
  const held = latch();
  const c = await cli({ embedded: true, config: NO_TIMEOUT, script: steps(() => held.opened.then(() => SLOW), echo) });
  const run = c.start(['run', '--session', c.id, 'Go.']);
  await run.said(new RegExp(`Session ${c.id} · http://127.0.0.1:\\d+/namespaces/default/workflows/${c.id}`));
  await c.requested(1);
  await c.killServer();
  held.open();
  const pid = await c.lineIn('ledger');
  await run.kill();
  await c.killServer();
  c.write('go');

  expect(await c.exec(['resume', c.id])).toMatchObject({ code: 0, stdout: 'real result\n' });
  expect([c.read('ledger'), c.requests.length]).toEqual([`${pid}\n`, 2]);
  expect((await c.exec(['down'])).stderr).toContain('Stopped');
  expect((await c.exec(['show', c.id])).stdout).toContain('real result');
});

test('a restarted `perdure worker` carries its sessions on, and its deaths cause no downgrade', async () => {
  const hang = { text: 'Never whole.', stream: { fault: 'hang' } };
  const c = await cli({
    config: { worker: { heartbeatSeconds: 2 }, retry: { attempts: 1 } },
    script: [hang, hang, 'Whole.'],
  });
  let worker = await c.worker();
  const run = c.start(['run', '--task-queue', c.queue, '--output-format', 'json', 'Go.']);
  for (const requests of [1, 2]) {
    await c.requested(requests);
    await worker.kill();
    worker = await c.worker();
  }
  expect(JSON.parse((await run.done).stdout)).toMatchObject({ text: 'Whole.', recoveries: [] });
});

test('a worker killed in mid-ladder resumes at the same rung, with the flags of its run', async () => {
  const text = prose(1000);
  const c = await cli({ config: NO_TIMEOUT, script: [text, { text, stream: { fault: 'hang' } }, text] });
  const run = c.start(['run', '--session', c.id, '--ladder', '100,2000,max', '--output-format', 'json', 'Go.']);
  await c.requested(2);
  await run.kill();

  const result = JSON.parse((await c.exec(['resume', c.id])).stdout);
  expect(result).toMatchObject({ text, recoveries: [{ type: 'escalate', from: 100, to: 2000 }] });
  expect(c.requests.map(({ maxTokens }) => maxTokens)).toEqual([100, 2000, 2000]);
});

test('a command that vanished with its machine is reported as unknown, and not run again', async (context) => {
  await needs(context, '/proc');
  const c = await cli({ config: NO_TIMEOUT, script: steps(SLOW, echo) });
  const run = c.start(['run', '--session', c.id, 'Go.']);
  const pid = await c.lineIn('ledger');
  await run.kill();
  // The supervisor first, so that it records nothing.
  killGroups([familyOf(Number(pid)).parent, Number(pid)], c.workspace);

  expect((await c.exec(['resume', c.id])).stdout).toContain('The outcome is unknown');
  expect(c.read('ledger')).toBe(`${pid}\n`);
});

test.each([
  [false, /outcome is unknown/, 1],
  [true, /^Charged/, 2],
])('a custom tool with replaySafe: %s, cut short by a crash', async (replaySafe, answer, runs) => {
  const module = `import { appendFileSync, existsSync } from 'node:fs';
    import { z } from '${inRepository('node_modules/zod/index.js')}';
    export const tool = { name: 'Charge', description: 'Charges.', input: z.object({}), replaySafe: ${replaySafe},
      run(_, { idempotencyKey }) {
        const first = !existsSync('ledger');
        appendFileSync('ledger', idempotencyKey + '\\n');
        return first ? new Promise(() => {}) : 'Charged.';
      } };`;
  const c = await cli({ config: { ...NO_TIMEOUT, toolModules: ['tool.mjs'] }, script: steps(call('Charge'), echo) });
  writeFileSync(join(c.home, 'tool.mjs'), module);
  const run = c.start(['run', '--session', c.id, 'Go.']);
  const key = await c.lineIn('ledger');
  await run.kill();

  expect((await c.exec(['resume', c.id])).stdout).toMatch(answer);
  expect(c.read('ledger')).toBe(`${key}\n`.repeat(runs));
});

test('a StopFailure hook is delivered even if the worker dies first, under the same event id', async (context) => {
  await needs(context, 'jq');
  const command = `jq -r '.event_id + " " + .error' >> seen; ${GATE}; echo done >> finished`;
  const hooks = { StopFailure: [{ hooks: [{ type: 'command', command, timeout: 30 }] }] };
  const c = await cli({ config: { ...NO_TIMEOUT, hooks }, script: () => ({ error: { status: 402 } }) });
  const run = c.start(['run', '--session', c.id, 'Go.']);
  const line = await c.lineIn('seen');
  run.child.kill('SIGKILL');

  await vi.waitFor(() => expect(run.child.signalCode).toBe('SIGKILL'), PATIENTLY);
  const resumed = c.start(['resume', c.id]);
  await vi.waitFor(() => expect(c.read('seen')).toBe(`${line}\n${line}\n`), PATIENTLY);
  c.write('go');
  expect(await resumed.done).toMatchObject({ code: 1, stdout: '' });
  expect([line.split(' ')[1], c.exists('finished')]).toEqual(['billing_error', true]);
});
