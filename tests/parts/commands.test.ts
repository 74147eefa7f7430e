import { symlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { list, select, show } from '../../src/cli/commands/records.js';
import { answerTo, chosenCall, kill } from '../../src/cli/commands/steering.js';
import { createProgram } from '../../src/cli/program.js';
import { lockRun } from '../../src/cli/runner/run-record.js';
import { describeCall } from '../../src/cli/terminal/draw/prompts.js';
import { printTranscript } from '../../src/cli/terminal/transcript.js';
import type { SessionSummary } from '../../src/contract/pages.js';
import type { PendingQuestion } from '../../src/contract/waiting.js';
import { NO_TOTALS } from '../../src/policy/spend.js';
import { findSession, latestConversation, latestSession } from '../../src/service/lookup.js';
import { scratch } from '../support/scratch.js';
import { entry, openForTest, record } from '../support/store-samples.js';
import { isAlive, shellSession } from './bash-harness.js';

/** A home that commands in this process use, with these sessions in it, newest first. */
async function homeWith(sessions: Record<string, object>) {
  const home = scratch({ 'perdure.json': '{"version":1}' });
  vi.stubEnv('PERDURE_HOME', home);
  onTestFinished(() => void vi.unstubAllEnvs());
  const store = await openForTest({ home });
  for (const [age, [id, fields]] of Object.entries(sessions).entries()) {
    await store.putEntry(id, entry('a'));
    await store.saveSession(record(id, { totals: NO_TOTALS, updatedAt: 100 - age, ...fields }));
  }
  return { home, store, flags: { config: join(home, 'perdure.json') } };
}

async function outputOf(command: () => Promise<unknown>): Promise<{ stdout: string; stderr: string }> {
  const spies = [process.stdout, process.stderr].map((stream) => vi.spyOn(stream, 'write').mockReturnValue(true));
  try {
    await command();
    const [stdout, stderr] = spies.map(({ mock }) => mock.calls.map(([text]) => text).join(''));
    return { stdout, stderr };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

describe('naming a session', () => {
  test('a whole id wins, a unique prefix is enough, and any other is refused', async () => {
    const { store } = await homeWith({ nightly: {}, night: {}, weekly: {}, 'weekly.1': { parent: 'weekly' } });
    const found = await Promise.all(['night', 'nightl', 'w', 'weekly.'].map((prefix) => findSession(store, prefix)));
    expect(found.map(({ id }) => id)).toEqual(['night', 'nightly', 'weekly', 'weekly.1']);
    await expect(findSession(store, 'ni')).rejects.toThrow(/2 ids begin with "ni".*\n {2}nightly .*\n {2}night /);
    await expect(findSession(store, 'ightly')).rejects.toThrow('There is no session');
  });

  test('an empty id does not select the only session', async () => {
    await expect(findSession((await homeWith({ only: {} })).store, '')).rejects.toThrow('There is no session');
  });

  test("a folder's latest session is no subagent and no other folder's, even through a link", async () => {
    const [here, there] = [scratch(), scratch()];
    const { store, home } = await homeWith({
      elsewhere: { workspace: there },
      child: { workspace: here, parent: 'older' },
      latest: { workspace: here },
      older: { workspace: here },
    });
    symlinkSync(here, join(home, 'link'));
    expect((await latestSession(store, join(home, 'link'))).id).toBe('latest');
    await expect(latestSession(store, home)).rejects.toThrow(`There is no session in ${home}`);
  });

  test('what `generate` left is no conversation to go on with', async () => {
    const workspace = scratch();
    const { store } = await homeWith({ generated: { workspace, profile: 'spec' }, talk: { workspace } });
    await store.putOnce('generated', 'spec', { input: { mode: 'direct' } });
    expect((await latestConversation(store, workspace)).id).toBe('talk');
  });
});

describe('list', () => {
  const sessions = Array.from({ length: 30 }, (_, index) => ({
    id: `s${index}`,
    state: { 3: 'failed', 24: 'waiting', 25: 'awaiting_answer' }[index] ?? 'answered',
    unservedQueue: index === 24 ? 'perdure' : undefined,
    parent: index === 29 ? 's0' : undefined,
  })) as SessionSummary[];
  const ids = (flags: object, isTerminal = true) => select(sessions, flags, isTerminal).shown.map(({ id }) => id);

  test('a terminal gets the newest 20 and those that need a person, and a program gets all', () => {
    expect(ids({}).slice(19)).toEqual(['s19', 's24', 's25']);
    expect(select(sessions, {}, true).older).toBe(7);
    expect([ids({}, false), ids({ json: true }), ids({ all: true })].map(({ length }) => length)).toEqual([29, 29, 30]);
  });

  test('filters apply before the limit', () => {
    expect(ids({ state: ['failed', 'waiting'] })).toEqual(['s3', 's24']);
    expect(ids({ needsPerson: true, limit: 1 })).toEqual(['s24']);
  });

  test('with the server down, it and show call a session running only while its own worker lives', async () => {
    const { home, flags } = await homeWith({ alive: { state: 'running' }, left: { state: 'running' } });
    await lockRun(home, 'alive', { cwd: home, root: home, flags: {} });
    const { stdout, stderr } = await outputOf(() => list.action(flags));
    expect(stdout).toMatch(/alive +running.*\nleft +no_worker/);
    expect(stderr).toContain('left needs a worker');
    expect((await outputOf(() => show.action('l', flags))).stdout).toContain('no_worker');
  });
});

test('show puts each result under its call, and keeps a call that has none yet', async () => {
  const content = ['a', 'b', 'c'].map((id) => ({ type: 'tool_use', id, name: 'Read', input: { file_path: id } }));
  const result = (text: string) => ({ kind: 'result', outcome: 'done', content: [{ type: 'text', text }] });
  const entries: any[] = [{ kind: 'reply', step: 1, model: 'm', content }, result('one'), result('two')];
  const heading: any = { id: 's', state: 'running', turns: 1, totals: NO_TOTALS };
  const { stdout } = await outputOf(async () => printTranscript(heading, entries));
  expect(stdout).toContain('● Read: a\n  │ one\n● Read: b\n  │ two\n● Read: c\n');
});

describe('answer', () => {
  const database = { question: 'Which one?', header: 'Database', options: [{ label: 'Postgres', description: 'Big' }] };
  const one: PendingQuestion = { id: 'q1', session: 'root', questions: [database] };
  const two: PendingQuestion = {
    id: 'q2',
    session: 'child',
    questions: [database, { question: 'When?', options: [] }],
  };

  test('takes one reply for each question, and does not guess at an unquoted one', () => {
    expect(answerTo(one, ['1'])).toEqual({ id: 'q1', text: '1' });
    expect(answerTo(two, ['1', 'At night'])).toEqual({ id: 'q2', answers: ['1', 'At night'] });
    expect(() => answerTo(one, ['At', 'night'])).toThrow('in quotes');
  });

  test('needs the name of the call where several wait', () => {
    expect([chosenCall([one], undefined), chosenCall([one, two], 'q2')]).toEqual([one, two]);
    expect(() => chosenCall([one, two], undefined)).toThrow(/--call:\n {2}q1 .*\n {2}q2 /);
    expect(() => chosenCall([one], 'q2')).toThrow('--call');
  });

  test('shows what is asked, and the command that answers it', () => {
    expect(describeCall('root', two, true).split('\n')).toEqual([
      'Question from a subagent (Database): Which one?',
      '  1. Postgres · Big',
      'Question from a subagent: When?',
      'Reply with a number, a label or your own words:',
      '  perdure answer root --call q2 "…" "…"',
    ]);
  });
});

test("kill stops one background command or all, a subagent's too, with no worker or server", async () => {
  const { home, flags } = await homeWith({ root: {}, session: { parent: 'root' } });
  const shell = shellSession({}, { home });
  for (const name of ['a', 'b']) await shell.run(`echo $$ > ${name}; sleep 600`, { run_in_background: true });
  await shell.run('true');
  const pids = [await shell.pidIn('a'), await shell.pidIn('b')];

  await expect(kill.action('ro', 'call-9', flags)).rejects.toThrow(
    /no running command "call-9".*\n {2}call-1 .*\n {2}call-2 /,
  );
  expect((await outputOf(() => kill.action('ro', 'call-1', flags))).stderr).toBe(
    'Stopped call-1  echo $$ > a; sleep 600\n',
  );
  expect(pids.map(isAlive)).toEqual([false, true]);
  await outputOf(() => kill.action('ro', undefined, flags));
  expect(pids.map(isAlive)).toEqual([false, false]);
  expect((await outputOf(() => kill.action('ro', undefined, flags))).stderr).toContain('no background command');
});

test('kill does not report success for a session whose commands are on another host', async () => {
  const { flags } = await homeWith({
    far: { hostQueue: 'perdure@far-away' },
    near: { hostQueue: `perdure@${hostname()}` },
  });
  await expect(kill.action('far', undefined, flags)).rejects.toMatchObject({
    code: 'conflict',
    message: expect.stringContaining('perdure@far-away'),
  });
  expect((await outputOf(() => kill.action('near', undefined, flags))).stderr).toContain('no background command');
});

test('--help loads no package that is slow to load', async () => {
  const { metafile } = await build({
    entryPoints: [fileURLToPath(new URL('../../src/cli/main.ts', import.meta.url))],
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    metafile: true,
    write: false,
  });
  const loaded = new Set(Object.values(metafile.outputs).map(({ entryPoint }) => entryPoint));
  for (const file of loaded)
    for (const { path, kind } of metafile.inputs[file]?.imports ?? [])
      if (kind === 'import-statement') loaded.add(path);
  const packages = [...loaded].filter((name) => !metafile.inputs[name] && !/^(node:|\.)/.test(name));
  expect(packages.sort()).toEqual(['commander', 'fast-string-width', 'fast-wrap-ansi', 'picocolors']);
});

describe('mistakes on the command line', () => {
  const parse = (line: string) => createProgram().parseAsync(line.split(' '), { from: 'user' });

  test.for(['run', 'generate', 'send nightly', 'schedule create nightly'])('%s advises quotes', async (command) => {
    await expect(parse(`${command} fix the tests`)).rejects.toMatchObject({
      name: 'UsageError',
      message: expect.stringContaining("Put it in quotes: 'fix the tests'"),
    });
  });

  test.for([
    ['repair the tests', 'perdure run "…"'],
    ['lsit', /Did you mean list\?\)\nAdd --help/],
    ['list --state runing', 'Expected some of running, waiting'],
    ['chat --continue --session a', 'cannot be used with'],
  ] as const)('%s is refused with advice', async ([line, advice]) => {
    expect((await outputOf(() => expect(parse(line)).rejects.toThrow())).stderr).toMatch(advice);
  });
});
