import { expect, test } from 'vitest';
import { cli, inRepository } from '../support/cli.js';
import { needs } from '../support/needs.js';
import { latch } from '../support/scripts.js';

/** Runs a shell line, in which `perdure` is the built command. */
function shell(c: Awaited<ReturnType<typeof cli>>, line: string): Promise<{ code: number; stderr: string }> {
  const define = `perdure() { '${process.execPath}' '${inRepository('dist/cli/main.js')}' "$@"; }`;
  return c.launch('sh', ['-c', `${define}; ${line}`]).done;
}

test('piped text joins the prompt, and an answer that cannot be written fails and is kept', async (context) => {
  await needs(context, '/dev/full');
  const c = await cli({ script: ['The answer.'] });
  const lost = await shell(c, `printf 'one\\r\\ntwo' | perdure run --session ${c.id} 'Explain this' >/dev/full`);
  expect(c.requests[0].lastText).toBe('Explain this\n\none\ntwo');
  expect(lost).toMatchObject({ code: 1, stderr: expect.stringMatching(/standard output: ENOSPC.*perdure resume/s) });
  expect(await c.exec(['resume', c.id])).toMatchObject({ code: 0, stdout: 'The answer.\n' });
  // It prints nothing there, so nothing is lost.
  expect((await shell(c, 'perdure init >/dev/full')).code).toBe(0);
});

test('no command succeeds with output that was cut short, or that nobody reads', async () => {
  const c = await cli();
  // The help is one write, of which the file takes only the start.
  const cut = await shell(c, 'ulimit -f 1; perdure --help >help');
  expect(cut).toMatchObject({ code: 1, stderr: expect.stringContaining('standard output: EFBIG') });
  const unread = c.launch(
    'sh',
    ['-c', 'read go; exec "$@"', 'sh', process.execPath, inRepository('dist/cli/main.js'), '--version'],
    { input: null },
  );
  unread.child.stdout.once('close', () => unread.child.stdin.end('\n')).destroy();
  expect(await unread.done).toMatchObject({ code: 141, stderr: '' });
});

test('a run with no terminal outlives a hangup, and a pipe that stays open and empty', async () => {
  const held = latch();
  const c = await cli({ script: () => held.opened.then(() => 'Still here.') });
  const run = c.start(['run', 'Go.'], { input: null });
  await c.requested(1);
  const done = run.kill('SIGHUP');
  held.open();
  const stderr = expect.stringContaining('Nothing came on standard input');
  expect([await done, c.requests[0].lastText]).toEqual([{ code: 0, stdout: 'Still here.\n', stderr }, 'Go.']);
});

test('endless input is refused, with the limit', async () => {
  const c = await cli();
  for (const line of ['yes | perdure run', 'yes | perdure generate Go.'])
    expect(await shell(c, line)).toMatchObject({ code: 2, stderr: expect.stringContaining('32,000,000 bytes') });
});
