import { appendFileSync, existsSync, mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { bashTools } from '../../src/tools/bash.js';
import { commandFolder } from '../../src/workspace/commands/journal.js';
import { needs } from '../support/needs.js';
import { scratch } from '../support/scratch.js';
import { bash, GATE, isAlive, PATIENTLY, shellSession } from './bash-harness.js';

describe('a command', () => {
  it('does not count the unreaped dead among the processes that outlived it', async (context) => {
    await needs(context, 'python3', '/proc');
    // The parent leaves the group, and never reaps the child that died in it.
    const python = [
      'import os, time',
      'child = os.fork() or os._exit(0)',
      'os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)',
      'os.setsid()',
      'print(os.getpid(), flush=True)',
      'time.sleep(60)',
    ].join('; ');
    const { text } = await shellSession().run(`read -r pid < <(exec python3 -c '${python}' 2>&-); echo $pid`);
    const parent = Number.parseInt(text, 10);
    if (parent > 1) process.kill(parent);
    expect(text.trim()).toMatch(/^\d+$/);
  });

  it('returns both streams in order, and the shape that hooks expect', async () => {
    const result = await shellSession({ bash: { maxOutputLength: 500 } }).run('echo a; echo b >/dev/stderr; echo c', {
      dangerouslyDisableSandbox: true,
    });
    expect(result).toEqual({
      outcome: 'done',
      text: 'a\nb\nc\n',
      inlineLimit: 500,
      response: { stdout: 'a\nb\nc\n', stderr: '', interrupted: false, isImage: false },
    });
  });

  it.each([
    ['echo no; exit 3', /^Exit code 3\nno\n$/],
    ['set -e; false; echo unreached', /^Exit code 1$/],
    ['no-such-program', /^Exit code 127\nbash: (line \d: )?no-such-program: command not found\n$/],
    ['echo "open', /^Exit code [12]\n.*unexpected EOF/],
    ['kill -KILL -- -$$', /^Exit code 137$/],
  ])('reports the failure of %s', async (command, text) => {
    expect(await shellSession().run(command)).toMatchObject({ outcome: 'error', text: expect.stringMatching(text) });
  });

  it('is taken as written, at any length', async () => {
    const body = `'"$(touch marker) \\ \`é\` ${'x'.repeat(300_000)}\n`;
    const session = shellSession({}, { workspace: scratch(), home: join(scratch(), `it's $a "home"`) });
    expect((await session.run(`cat <<'END'\n${body}END`)).text).toBe(body);
    expect(bash.input.safeParse({ command: 'echo \0' }).success).toBe(false);
  });

  it("sees the tools' environment, no arguments and the worker's umask", async () => {
    const { run, workspace } = shellSession();
    expect((await run('env')).text).not.toMatch(/ANTHROPIC|PERDURE/);
    expect((await run('echo $#; touch made')).text).toBe('0\n');
    writeFileSync(join(workspace, 'usual'), '');
    expect(statSync(join(workspace, 'made')).mode).toBe(statSync(join(workspace, 'usual')).mode);
  });

  it('waits for no input, terminal or editor', async () => {
    const { run } = shellSession();
    expect((await run('cat; test -t 0 || test -t 1 || echo none')).text).toBe('none\n');
    const commit = await run('git init -q; git -c user.name=a -c user.email=a@b commit --allow-empty');
    expect(commit).toMatchObject({ outcome: 'error', text: expect.stringContaining('-m') });
  });

  it('returns when the shell exits, and ends what it left behind', async () => {
    const { run, pidIn } = shellSession();
    const result = await run('sleep 600 & echo $! >pid; echo word');
    expect(result).toMatchObject({ outcome: 'done', text: expect.stringMatching(/^word\n.*run_in_background/s) });
    await expect.poll(async () => isAlive(await pidIn('pid')), PATIENTLY).toBe(false);
  });

  it('returns though a daemon holds its output, and spares the daemon', async () => {
    const { run, workspace } = shellSession();
    const result = await run(`set -m; (${GATE}; echo late; touch survived) & echo word`);
    writeFileSync(join(workspace, 'go'), '');
    expect(result).toMatchObject({ outcome: 'done', text: 'word\n' });
    await expect.poll(() => existsSync(join(workspace, 'survived')), PATIENTLY).toBe(true);
  });

  it('is ended at its timeout with all that it forked, by force if need be', async () => {
    const { run, pidIn } = shellSession();
    const result = await run("trap '' TERM; sleep 600 & echo $! >pid; echo begun; wait", { timeout: 1000 });
    expect(result).toMatchObject({
      outcome: 'error',
      text: 'Exit code 124\nThe command timed out after 1 s.\nbegun\n',
    });
    await expect.poll(async () => isAlive(await pidIn('pid')), PATIENTLY).toBe(false);
  });

  it('names a workspace that is gone', async () => {
    const { run, workspace } = shellSession();
    rmSync(workspace, { recursive: true });
    await expect(run('true')).rejects.toThrow(`The workspace ${workspace} does not exist.`);
  });
});

describe('output', () => {
  it('is whole below the limit, with characters that straddle the files', async () => {
    const { text } = await shellSession({ bash: { maxStoredBytes: 65_536 } }).run('yes é€😀 | head -n 6000');
    expect(text).toBe('é€😀\n'.repeat(6000));
  });

  it('keeps the head, the tail and an exact count past the limit', async () => {
    const { run, services } = shellSession({ bash: { maxStoredBytes: 4_194_304 } });
    const { outcome, text, response } = await run('echo first; yes | head -c 50000000; echo last');
    const [head, count, tail] = text.split(/\n\[([\d,]+) bytes of output left out\]\n/);
    expect([outcome, head.slice(0, 6), tail.slice(-5)]).toEqual(['done', 'first\n', 'last\n']);
    expect(head.length + Number(count.replaceAll(',', '')) + tail.length).toBe(50_000_011);
    expect(String(response!.stdout).length).toBeLessThan(31_000);

    const folder = join(services.home, 'commands/session/call-1');
    const files = readdirSync(folder).map((name) => statSync(join(folder, name)));
    expect(files.reduce((sum, { size }) => sum + size, 0)).toBeLessThan(4_194_304);
    expect(files.filter(({ mode }) => mode & 0o077)).toEqual([]);
  });

  it('is valid text whatever the bytes', async () => {
    const { text } = await shellSession().run("printf 'a\\0b'; head -c 1000000 /dev/urandom");
    expect([text.slice(0, 3), text.isWellFormed(), text.includes('\0')]).toEqual(['a\ufffdb', true, false]);
  });

  it('reaches watchers while the command runs, in whole characters', async () => {
    const { run, workspace } = shellSession();
    let seen = '';
    const running = run(`printf 'one\\ntwo \\342\\202'; ${GATE}; printf '\\254'`, {}, { onOutput: (t) => (seen += t) });
    await expect.poll(() => seen, PATIENTLY).toBe('one\ntwo ');
    writeFileSync(join(workspace, 'go'), '');
    expect([(await running).text, seen]).toEqual(['one\ntwo €', 'one\ntwo €']);
  });

  it('is capped for watchers, and whole in the result', async () => {
    let seen = '';
    const { text } = await shellSession().run('yes | head -c 1000000', {}, { onOutput: (t) => (seen += t) });
    expect(seen).toBe(`${'y\n'.repeat(131_072)}[Live output ends here.]\n`);
    expect(text).toHaveLength(1_000_000);
  });
});

describe('the working folder', () => {
  it.each(['cd "a b"', 'cd "a b"; exit 1', 'trap : EXIT; cd "a b"'])('carries over from %s', async (command) => {
    const { run, scope, workspace } = shellSession({}, { workspace: scratch({ 'a b/file': '' }) });
    await run(command);
    const cwd = join(workspace, 'a b');
    expect(await bash.access({ command: 'pwd' }, scope)).toEqual({ kind: 'shell', command: 'pwd', cwd });
    expect((await run('pwd')).text).toBe(`${cwd}\n`);
  });

  it.each(['cd ..', 'ln -s .. out; cd out', 'mkdir gone; cd gone; rmdir ../gone'])(
    'is the workspace again after %s',
    async (command) => {
      const { run, workspace } = shellSession();
      await run(command);
      expect((await run('pwd')).text).toBe(`${workspace}\n`);
    },
  );

  it('may be an additional folder', async () => {
    const extra = scratch();
    const { run } = shellSession({ permissions: { additionalDirectories: [extra] } });
    await run(`cd ${extra}`);
    expect((await run('pwd')).text).toBe(`${extra}\n`);
  });
});

describe('a command that another host began', () => {
  const resumedFrom = { host: 'elsewhere', boot: 'another' };

  /** The journal names a pid that is alive here, and means nothing. */
  function begunElsewhere(sharedWorkspaces: boolean) {
    const workspace = scratch();
    const session = shellSession(
      { worker: { sharedWorkspaces, heartbeatSeconds: 2, roots: [workspace] } },
      { workspace },
    );
    const folder = commandFolder(session.services, session.session, 'call');
    const write = (name: string, text: string) => appendFileSync(join(folder, name), text);
    mkdirSync(folder, { recursive: true });
    write('journal', `started ${process.pid} foreground elsewhere\n`);
    const result = session.run('touch again', {}, { key: 'call', resumedFrom });
    return { write, result, ranAgain: () => existsSync(join(workspace, 'again')) };
  }

  it('is followed on a shared volume for as long as its lease is renewed', async () => {
    const [alive, silent] = [begunElsewhere(true), begunElsewhere(true)];
    const renewing = setInterval(() => alive.write('lease', '1'), 200);
    expect(await silent.result).toMatchObject({ outcome: 'unknown' });
    alive.write('output.0', 'real\n');
    alive.write('journal', 'exit 0\nended\n');
    clearInterval(renewing);
    expect(await alive.result).toMatchObject({ outcome: 'done', text: 'real\n' });
    expect([alive.ranAgain(), silent.ranAgain()]).toEqual([false, false]);
  });

  it('has an unknown outcome without one, as after the restart of a container', async () => {
    const { result, ranAgain } = begunElsewhere(false);
    expect([(await result).outcome, ranAgain()]).toEqual(['unknown', false]);
  });
});

it('describes the three tools in 1,700 characters', () => {
  const shown = bashTools.map(({ name, description, input }) => ({
    name,
    description,
    input_schema: z.toJSONSchema(input, { io: 'input' }),
  }));
  expect(JSON.stringify(shown).length).toBeLessThan(1700);
});
