/** The command in a real pseudo-terminal, which util-linux's `script` provides. */
import { stripVTControlCharacters } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { widthOf } from '../../src/cli/terminal/width.js';
import { stampOf } from '../../src/system/processes.js';
import { cli, inRepository } from '../support/cli.js';
import { needs } from '../support/needs.js';
import { bash, call, echo, GATE, PATIENTLY, steps, uniqueId } from '../support/scripts.js';
import { killStamped } from '../support/signals.js';

const PERDURE = `'${process.execPath}' '${inRepository('dist/cli/main.js')}'`;

async function terminal(c: Awaited<ReturnType<typeof cli>>, args: string, columns = 80) {
  const pidFile = uniqueId('pid');
  const line = `stty cols ${columns} rows 24; echo $$ > ${pidFile}; exec ${PERDURE} ${args}`;
  const process = c.launch('script', ['-qec', line, '/dev/null'], { input: null, env: { TERM: 'xterm' } });
  // The command outlives its terminal, so ending `script` would not end it.
  const pid = Number(await c.lineIn(pidFile));
  const stamp = stampOf(pid);
  onTestFinished(() => killStamped(stamp));
  const text = () => stripVTControlCharacters(process.output.stdout);
  let typedAt = 0;
  return {
    ...process,
    pid,
    text,
    /** Waits for `shown` in what has come since the last keys, and then types. */
    async type(shown: RegExp, keys: string) {
      await vi.waitFor(() => expect(text().slice(typedAt)).toMatch(shown), PATIENTLY);
      typedAt = text().length;
      process.child.stdin.write(keys);
    },
  };
}

test('in a narrow window chat takes a paste as one draft, minds slash words, and wraps Markdown', async (context) => {
  await needs(context, 'script');
  const answer = `**Done.** ${'Some words and 漢字. '.repeat(8)}\n\n- \`seq\` ran`;
  const c = await cli({
    files: { '.claude/commands/review.md': 'Review it.' },
    script: steps(bash(`seq 50 # ${'long '.repeat(20)}`), answer),
  });
  const chat = await terminal(c, 'chat', 40);
  await chat.type(/Ctrl-D leaves.*> /s, '\x1b[200~one\r/new\rthree\rfour\rfive\rsix\x1b[201~');
  await chat.type(/six/, '\r');
  await chat.type(/2 steps/, '/modle\r');
  await chat.type(/Did you\s+mean\s+\/model\?/, '/cost\r');
  await chat.type(/in 1 turn/, '/help\r');
  await chat.type(/\/review\s+Review it\./, '\x04');
  const { code, stdout } = await chat.done;

  expect([code, c.requests.length]).toEqual([0, 2]);
  expect(c.requests[0].lastText).toContain('one\n/new\nthree\nfour\nfive\nsix');
  expect(stdout).toContain('\x1b[1mDone.');
  expect(chat.text()).toMatch(/46 earlier lines\s+│ 47.*• seq ran/s);
  // A link and a command are left for the terminal to wrap, so that they can be copied.
  const rows = chat.text().split(/[\r\n]/);
  expect(rows.filter((row) => widthOf(row) > 40 && !/^(Session|To go on)/.test(row))).toEqual([]);

  const next = await terminal(c, 'chat');
  await next.type(/Ctrl-D leaves.*> /s, '\x1b[A'.repeat(4));
  await next.type(/> one\s+\/new\s+three/, '\x03\x04');
  expect((await next.done).code).toBe(0);
});

test('chat shows an edit in its line, has /diff and /undo, and recalls the conversation', async (context) => {
  await needs(context, 'script');
  const c = await cli({
    config: { permissions: { defaultMode: 'acceptEdits', ask: ['Bash(node *)'] } },
    files: { 'a.js': 'const limit = 3;\n' },
    script: steps(
      call('Read', { file_path: 'a.js' }),
      call('Edit', { file_path: 'a.js', old_string: '3', new_string: '5' }),
      bash('node --version'),
      'Raised it.',
    ),
  });
  const chat = await terminal(c, `chat --session ${c.id}`);
  await chat.type(/Ctrl-D leaves.*> /s, '/diff\r');
  await chat.type(/No changes to show/, 'Raise the limit.\r');
  await chat.type(/│ -const limit = 3;\s+│ \+const limit = 5;.*Allow\? /s, 'y\r');
  await chat.type(/4 steps/, '/diff\r');
  await chat.type(/diff --git.*\+const limit = 5;.*1 file changed/s, '/undo\r');
  await chat.type(/restored +a\.js.*To take that back: \/undo/s, '\x04');
  expect([(await chat.done).code, c.read('a.js')]).toEqual([0, 'const limit = 3;\n']);

  const [again, shown] = await Promise.all([c.exec(['chat', '--continue']), c.exec(['show', c.id])]);
  expect(again.stderr).toMatch(/> Raise the limit\.\s+Raised it\./);
  expect(shown.stdout).toMatch(/● Bash: node .*\n {2}Approved by cli:\S+/);
});

test('an approval shows a diff or all the real lines, and a question its options', async (context) => {
  await needs(context, 'script');
  const script = Array.from({ length: 170 }, (_, line) => `touch marker # line ${line + 1} of a script`).join('\n');
  const options = ['Postgres', 'SQLite'].map((label) => ({ label, description: `Use ${label}` }));
  const c = await cli({
    config: { permissions: { defaultMode: 'default' } },
    files: { 'notes.txt': 'kept\nold\n' },
    script: steps(
      call('Write', { file_path: 'notes.txt', content: 'kept\nnew\n' }),
      bash(script),
      bash('touch twice'),
      bash('touch twice'),
      call('AskUserQuestion', { questions: [{ question: 'Which store?', header: 'Store', options }] }),
      'Finished.',
    ),
  });
  const chat = await terminal(c, 'chat');
  await chat.type(/Ctrl-D leaves.*> /s, 'Go.\r');
  await chat.type(/│ {2}kept\s+│ -old\s+│ \+new.*Allow\? /s, 'n keep it\r');
  await chat.type(/line 1 of.*156 more lines.*line 170 of.*Allow\? /s, 'v\r');
  await chat.type(/line 85 of.*Allow\? /s, 'y\r');
  await chat.type(/Approval needed: Bash: touch twice.*Allow\? /s, 'a\r');
  await chat.type(/Which store\?\s+1\. Postgres.*2\. SQLite.*Answer: /s, '2\r');
  await chat.type(/Finished\..*6 steps/s, '\x04');

  expect([(await chat.done).code, c.read('notes.txt'), c.exists('marker')]).toEqual([0, 'kept\nold\n', true]);
  expect(c.requests[1].results[0].text).toContain('keep it');
  expect(c.requests[5].results[0].text).toContain('SQLite');
  expect(chat.text().split('Approval needed: Bash: touch twice')).toHaveLength(2);
  expect(chat.text()).toMatch(/claude-sonnet-5-5 · [\d,]+ tokens, 0% of the window · \$/);
});

test.for(['run', 'chat'])('%s carries its turn to the end when the terminal goes away', async (command, context) => {
  await needs(context, 'script');
  const c = await cli({
    config: { permissions: { defaultMode: 'bypassPermissions', ask: ['Bash(echo allowed)'] } },
    script: steps(bash(`echo begun > begun; ${GATE}; echo unseen`), bash('echo allowed'), echo),
  });
  const prompt = command === 'run' ? 'Go.' : '';
  const window = await terminal(c, `${command} --session ${c.id} ${prompt}`);
  if (command === 'chat') await window.type(/Ctrl-D leaves.*> /s, 'Go.\r');
  await c.lineIn('begun');

  // With `script` gone nothing holds the terminal's other end, so the kernel hangs it up.
  await window.kill();
  c.write('go');
  await vi.waitFor(async () => expect((await c.exec(['list'])).stdout).toContain('awaiting_approval'), PATIENTLY);
  expect((await c.exec(['approve', c.id])).code).toBe(0);
  await vi.waitFor(() => expect(stampOf(window.pid)).toBeUndefined(), PATIENTLY);
  expect(JSON.parse((await c.exec(['show', c.id, '--json'])).stdout)).toMatchObject({ state: 'answered' });
  expect((await c.exec(['show', c.id])).stdout).toMatch(/Approved by cli:\S+/);
});
