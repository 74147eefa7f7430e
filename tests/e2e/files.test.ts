import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { loadConfig } from '../../src/config/index.js';
import { connect } from '../../src/index.js';
import { Service } from '../../src/service/index.js';
import { openStore } from '../../src/store/open-store.js';
import { agent } from '../support/agent.js';
import { cli, inRepository } from '../support/cli.js';
import { ownPostgres } from '../support/databases.js';
import { scratch } from '../support/scratch.js';
import { bash, call, echo, GATE, PATIENTLY, steps, uniqueId } from '../support/scripts.js';

const write = (file_path: string, content: string) => call('Write', { file_path, content });
const hook = (command: string, matcher?: string) => [{ matcher, hooks: [{ type: 'command', command }] }];
const pathsOf = (changes) => changes?.files.map(({ path }) => path);
const repositoriesIn = (home: string) => readdirSync(join(home, 'checkpoints', 'default'));

function git(folder: string, ...args: string[]) {
  const env = { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1' };
  execFileSync('git', ['-c', 'user.name=T', '-c', 'user.email=t@example.com', ...args], {
    cwd: folder,
    env,
    stdio: 'pipe',
  });
}

/** Each file's bytes, a character for each. */
function contentsOf(folder: string): Record<string, string> {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
    statSync(join(folder, name)).isFile(),
  );
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(folder, name), 'latin1')]));
}

test("changes by any means are listed and undone, and the user's repository is never written to", async () => {
  const server = inRepository('node_modules/@modelcontextprotocol/server-filesystem/dist/index.js');
  const a = await agent({
    files: { 'shared.txt': 'one\n', 'mine.txt': 'committed\n', '.gitignore': 'built\n' },
    script: steps(
      write('tool.txt', 'by a tool\n'),
      bash('echo two >> shared.txt; echo ignored > built'),
      call('mcp__files__write_file', { path: 'mcp.txt', content: 'by a server\n' }),
      'Done.',
    ),
  });
  await a.restart({
    mcpServers: { files: { command: process.execPath, args: [server, a.workspace] } },
    hooks: { PostToolUse: hook('echo hooked > hook.txt', 'Write') },
  });
  const { client, id, workspace } = a;
  git(workspace, 'init');
  git(workspace, 'add', '.');
  git(workspace, 'commit', '-m', 'Begin');
  a.write('mine.txt', 'edited before\n');
  const first = contentsOf(workspace);

  const { changes } = await a.run();
  expect(changes).toMatchObject({ count: 4, added: 4, removed: 0 });
  expect(pathsOf(changes)).toEqual(['hook.txt', 'mcp.txt', 'shared.txt', 'tool.txt']);
  expect(pathsOf(await client.diff(id, { from: 2, to: 3 }))).toEqual(['mcp.txt', 'shared.txt']);
  expect((await client.undo(id)).skipped).toEqual([{ path: 'built', reason: 'unrecorded' }]);
  expect(contentsOf(workspace)).toEqual({ ...first, built: 'ignored\n' });
});

test('an undo waits for the end of the turn, refuses bad input, and is told to the model', async () => {
  const a = await agent({
    files: { '.gitignore': 'go\n' },
    script: [bash(`echo 1 > made; ${GATE}`), 'Done.', 'Noted.'],
  });
  const { client, id } = a;
  await a.start();
  await a.lineIn('made');
  await expect(client.undo(id)).rejects.toThrow(`Session ${id} is running.`);
  a.write('go');
  await a.result();
  await expect(client.undo(id, { to: 99 })).rejects.toThrow('has no step 99');
  await expect(client.diff(id, { from: -1 })).rejects.toThrow(/^from: /);
  await expect(client.diff('nobody')).rejects.toThrow('There is no session');

  expect((await client.undo(id)).target).toEqual({ kind: 'turn', turn: 1 });
  expect((await client.result(await a.send('And now?'))).changes).toBeUndefined();
  expect(a.requests.at(-1).text).toContain('The user undid the file changes of turn 1. Removed: made. Left alone: go.');
});

test.for(['UserPromptSubmit', 'Stop'])('what a %s hook changes counts, in a turn with no call', async (event) => {
  const a = await agent({ script: steps('Done.'), config: { hooks: { [event]: hook('echo x >> hook.txt') } } });
  expect((await a.run()).changes).toMatchObject({ count: 1, added: 1 });
  expect((await a.client.result(await a.send('Again.'))).changes).toMatchObject({ count: 1, added: 1 });
  await a.client.undo(a.id, { to: 1 });
  expect(a.read('hook.txt')).toBe('x\n');
});

test('what a hook changes before it refuses the message counts too', async () => {
  const a = await agent({ config: { hooks: { UserPromptSubmit: hook('echo x > hook.txt; exit 2') } } });
  expect(pathsOf((await a.run()).changes)).toEqual(['hook.txt']);
});

test("a subagent's changes are its parent's, and an open session undoes them once it is idle", async () => {
  const parent = steps(call('Agent', { description: 'Write', prompt: 'SUBTASK', run_in_background: true }), 'Done.');
  const child = steps(bash(`echo x > sub.txt; ${GATE}`), 'Written.');
  const a = await agent({
    files: { '.gitignore': 'go\n' },
    script: (request) => (JSON.stringify(request.body.messages[0]).includes('SUBTASK') ? child : parent)(request),
  });
  const { client, id } = a;
  await a.start('Delegate.', { idleTimeout: 600 });
  await a.lineIn('sub.txt');
  await expect(client.undo(id)).rejects.toThrow('is running');
  a.write('go');
  await a.until(({ state, subagents, queued }) => state === 'idle' && subagents.length + queued === 0);
  const subagent = (await client.list()).find((one) => one.parent === id);
  await expect(client.diff(subagent.id)).rejects.toThrow(`recorded with its parent, ${id}`);
  expect((await client.undo(id)).removed).toEqual(['sub.txt']);
  await a.handle.terminate();
});

test('a fork gets the files as they were at its step, even from a session that changed none', async () => {
  const a = await agent({
    files: { 'n.txt': '0\n', '.gitignore': 'cache\n', cache: '' },
    script: steps('Looked.', bash('echo 1 >> n.txt'), bash('echo 2 >> n.txt'), 'Done.'),
  });
  const { client, id } = a;
  const filesOf = async (fork: string) => contentsOf((await client.list()).find((one) => one.id === fork).workspace);
  await a.run();
  expect(await filesOf(await client.fork(id, { files: true }))).toEqual({ 'n.txt': '0\n', '.gitignore': 'cache\n' });
  expect(repositoriesIn(a.home)).toEqual([]);

  await client.result(await a.send('Count.'));
  const fork = await client.fork(id, { step: 2, files: true });
  expect((await filesOf(fork))['n.txt']).toBe('0\n1\n');
  a.write('n.txt', 'the source is apart\n');
  expect(pathsOf((await client.result(await client.send(fork, 'Go on.'))).changes)).toEqual(['n.txt']);
  expect(JSON.stringify(a.requests.at(-1))).toContain('These ignored files did not come along: cache.');
  expect([(await filesOf(fork))['n.txt'], a.read('n.txt')]).toEqual(['0\n1\n2\n', 'the source is apart\n']);
  expect((await filesOf(await client.fork(fork, { step: 1, files: true })))['n.txt']).toBe('0\n');
});

test('a client without the checkpoints asks a worker, and a worker removes those of deleted sessions', async () => {
  const secret = 'hunter2-0123456789\nsecond-0123456789';
  const a = await agent({
    files: { 'key.txt': `${secret}\n` },
    script: steps(bash(`cp key.txt copy.txt; printf '\\0' | cat - key.txt > bin`), 'Done.'),
  });
  const { id, home, env, taskQueue } = a;
  // This puts the checkpoints under the worker's root, where the client does not look.
  a.config.worker = { sharedWorkspaces: true };
  await a.restart();
  await a.run();
  const store = await openStore({ home, namespace: 'default' });
  const loaded = await loadConfig({ env: { ...env, MY_TOKEN: secret }, cwd: home, file: false });
  const door = await Service.open({
    loaded,
    env,
    namespace: 'default',
    taskQueue,
    connect: async () => a.client.temporal,
  });

  expect(Buffer.from((await a.client.diff(id)).patch).toString()).toContain('+hunter2-0123456789\n');
  expect((await door.readableDiff(id)).patch).toMatch(
    /^Binary files differ\ndiff --git .*@@\n(\+\[redacted\]\n){2}$/ms,
  );
  expect((await a.client.undo(id)).removed).toEqual(['bin', 'copy.txt']);

  await door.delete(id, {});
  const kept = join(a.workspace, '.perdure');
  expect(repositoriesIn(kept)).toHaveLength(1);
  await a.restart();
  await vi.waitFor(() => expect(repositoriesIn(kept)).toEqual([]), PATIENTLY);
  await store.close();
});

test('with PostgreSQL, another machine reads and forks by itself, and undoes through the host', async (context) => {
  const postgres = await ownPostgres(context);
  const a = await agent({
    env: { PERDURE_STORE_URL: postgres.url },
    script: steps(bash('echo 1 > n.txt'), bash('echo 2 >> n.txt'), 'Done.', bash('cat n.txt'), echo),
  });
  const { id, taskQueue } = a;
  const far = await connect({ env: { ...a.env, PERDURE_HOME: scratch() }, taskQueue, configFile: false });
  onTestFinished(() => far.close());
  await a.run('Count.', { workspace: undefined });
  expect(await far.diff(id)).toMatchObject({ added: 2 });
  const fork = await far.fork(id, { files: true });
  expect((await far.undo(id, { to: 1 })).restored).toEqual(['n.txt']);
  expect((await far.result(await far.send(fork, 'Look.'))).text).toBe('1\n2\n');
  expect((await far.result(await far.send(id, 'Look.'))).text).toBe('1\n');
});

test.for([
  ['git is not installed', { env: { PATH: '/nonexistent' } }],
  ['the workspace has more than 1 files', { config: { checkpoints: { maxFiles: 1 } } }],
] as const)('the job runs with one warning where %s', async ([reason, options]) => {
  const a = await agent({
    ...options,
    files: { a: '', b: '' },
    script: [write('c', ''), write('d', ''), 'Done.', write('e', ''), 'Done.'],
  });
  expect(await a.run()).toMatchObject({ outcome: 'answered' });
  await a.client.result(await a.send('More.'));
  expect(a.exists('e')).toBe(true);
  expect((await a.events('warning')).map(({ message }) => message)).toEqual([expect.stringContaining(reason)]);
  expect((await a.client.diff(a.id)).warnings).toEqual([expect.stringContaining(reason)]);
  await expect(a.client.undo(a.id)).rejects.toThrow(`Cannot undo: checkpoints are off, since ${reason}`);
  await expect(a.client.fork(a.id, { files: true })).rejects.toThrow(reason);
});

test('the commands, with no worker left', async () => {
  // A cloned project cannot switch checkpoints off.
  const files = {
    'old.txt': 'a\r\nb\r\n',
    'gone.txt': 'x\n',
    'perdure.json': '{"version":1,"checkpoints":{"enabled":false}}',
  };
  const change = String.raw`printf 'a\r\n\351\033[0m\r\n' > old.txt; rm gone.txt; printf '\0\377' > 'new file'`;
  const c = await cli({ files, script: steps(bash(change), 'Done.') });
  const { id, workspace } = c;
  const ran = await c.exec(['run', '--session', id, 'Change things.']);
  expect(ran.stderr).toMatch(/\n3 files changed, \+1 −2\n$/);

  const [copy, fork] = [scratch(files), uniqueId()];
  const toFile = ['-c', '"$@" | cat > "$0"', join(c.home, 'patch'), process.execPath, inRepository('dist/cli/main.js')];
  const [stat, forked] = await Promise.all([
    c.exec(['diff', '--stat']),
    c.exec(['fork', id, '--files', '--session', fork]),
    c.launch('sh', [...toFile, 'diff', id]).done,
  ]);
  expect(stat.stdout).toBe('D  +0 −1   gone.txt\nA  binary  new file\nM  +1 −1   old.txt\n3 files changed, +1 −2\n');
  git(copy, 'apply', join(c.home, 'patch'));
  expect(contentsOf(copy)).toEqual(contentsOf(workspace));
  const forkFolder = /Its files are in (.*)/.exec(forked.stderr)[1];
  expect(contentsOf(forkFolder)).toEqual(contentsOf(workspace));

  writeFileSync(join(workspace, 'old.txt'), 'mine');
  const undone = await c.exec(['undo', id]);
  expect(undone).toMatchObject({
    code: 1,
    stdout: 'restored  gone.txt\nremoved   new file\nskipped   old.txt (somebody else has changed it)\n',
  });
  expect(undone.stderr).toContain(`perdure undo ${id} --force`);
  expect((await c.exec(['undo', id, '--force'])).code).toBe(0);
  expect(contentsOf(workspace)).toEqual(files);

  const client = await connect({ env: c.env, configFile: false });
  await client.delete(fork);
  await expect(client.fork(id, { step: 1, files: true, sessionId: fork })).rejects.toThrow('is not empty');
  await client.close();
  expect(repositoriesIn(c.home)).toHaveLength(1);
  await c.exec(['prune', '--older-than', '0s']);
  expect(repositoriesIn(c.home)).toEqual([]);
  expect(existsSync(forkFolder)).toBe(true);
});
