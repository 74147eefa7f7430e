import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { cli, inRepository } from '../support/cli.js';
import { needs } from '../support/needs.js';
import { bash, call, echo, GATE, latch, PATIENTLY, prose, steps, together } from '../support/scripts.js';
import { familyOf, killGroups } from '../support/signals.js';

/** Far longer than a test may take, so that waiting one out fails it. */
const NO_TIMEOUT = { worker: { heartbeatSeconds: 600 } };
const SLOW = bash(`echo $$ >> ledger; ${GATE}; echo real result`);

test('SIGKILL during a stream: resume asks again, at the same rung, and prints the whole answer once', async () => {
  const text = prose(1000);
  const script = [bash('echo once >> ledger'), text, { text, stream: { fault: 'hang' } }, text];
  const c = await cli({ config: NO_TIMEOUT, script });
  const run = c.start(['run', '--session', c.id, '--ladder', '100,2000,max', 'Go.']);
  await c.requested(3);
  await run.kill();

  expect(await c.exec(['resume', c.id])).toMatchObject({ code: 0, stdout: `${text}\n` });
  const again = await c.exec(['resume', c.id, '--output-format', 'json']);
  expect(JSON.parse(again.stdout)).toMatchObject({ text, recoveries: [{ type: 'escalate', from: 100, to: 2000 }] });
  expect(c.requests.map(({ step, maxTokens }) => `${step} ${maxTokens}`)).toEqual([
    '0 100',
    '1 100',
    '1 2000',
    '1 2000',
  ]);
  expect(c.read('ledger')).toBe('once\n');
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
  const doomed = new Set([1, 4, 6]);
  const results = [];
  const script = async ({ step, results: latest }) => {
    results.push(...latest);
    if (doomed.delete(step)) {
      // The kill lands at some moment of this step. The next one waits for it, so that no kill can come too late.
      const victim = running;
      setTimeout(() => victim.kill(), step * 11);
      killed = victim.done;
    } else await killed;
    return step < 9 ? add(step) : 'All done.';
  };
  const c = await cli({ config: NO_TIMEOUT, script });
  running = c.start(['run', '--session', c.id, 'Go.']);
  let deaths = 0;
  for (; (await running.done).code === null; deaths++) running = c.start(['resume', c.id]);

  expect(deaths).toBe(3);
  expect(results.filter(({ isError }) => isError)).toEqual([]);
  expect(await running.done).toMatchObject({ code: 0, stdout: 'All done.\n' });
  expect(c.read('ledger')).toBe(Array.from({ length: 9 }, (_, step) => `${step}\n`).join(''));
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

test('a custom tool that a crash cut short runs again only if it is replaySafe, under the same key', async () => {
  const module = `import { appendFileSync, existsSync } from 'node:fs';
    import { z } from '${inRepository('node_modules/zod/index.js')}';
    const tool = (name, replaySafe) => ({ name, description: 'Charges.', input: z.object({}), replaySafe, readOnly: true,
      run(_, { idempotencyKey }) {
        const first = !existsSync(name);
        appendFileSync(name, idempotencyKey + '\\n');
        return first ? new Promise(() => {}) : 'Charged.';
      } });
    export const [once, safe] = [tool('Once', false), tool('Safe', true)];`;
  const script = steps(together(call('Once'), call('Safe')), echo);
  const c = await cli({ config: { ...NO_TIMEOUT, toolModules: ['tool.mjs'] }, script });
  writeFileSync(join(c.home, 'tool.mjs'), module);
  const run = c.start(['run', '--session', c.id, 'Go.']);
  const [once, safe] = await Promise.all(['Once', 'Safe'].map(c.lineIn));
  await run.kill();

  expect((await c.exec(['resume', c.id])).stdout).toMatch(/outcome is unknown.*\nCharged/s);
  expect([c.read('Once'), c.read('Safe')]).toEqual([`${once}\n`, `${safe}\n${safe}\n`]);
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
