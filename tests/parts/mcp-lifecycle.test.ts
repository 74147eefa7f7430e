import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { isRunning, stampOf } from '../../src/system/processes.js';
import { needs } from '../support/needs.js';
import { scratch } from '../support/scratch.js';
import { PATIENTLY } from './bash-harness.js';
import { EVERYTHING, rawServer, said, sdkServer, toolboxWith } from './mcp-harness.js';

const COUNTER = fileURLToPath(new URL('mcp-server.mjs', import.meta.url));

/** Starts a helper, one that ignores SIGTERM and one in a session of its own, and then the server. */
const WRAPPER = `
sleep 600 & echo $! >> pids
(trap '' TERM; exec sleep 600) & echo $! >> pids
setsid sleep 600 & echo $! >> pids
echo $$ >> pids
"$@"
`;
const wrapped = (...command: string[]) => ({ command: 'sh', args: ['-c', WRAPPER, 'sh', ...command] });

/** Gives a function that lists those of the wrapper's processes which still run. */
async function watchTree(pidFile: string) {
  const pids = () => readFileSync(pidFile, 'utf8').trim().split('\n').map(Number);
  await vi.waitFor(() => expect(pids()).toHaveLength(4), PATIENTLY);
  const stamps = pids().map(stampOf);
  expect(stamps).not.toContain(undefined);
  const alive = () => stamps.filter(isRunning).map(({ pid }) => pid);
  onTestFinished(() => {
    for (const pid of alive()) process.kill(pid, 'SIGKILL');
  });
  return alive;
}

test('a server that stays up when its input closes is ended, with all that its wrapper started', async (context) => {
  await needs(context, '/proc');
  const { toolbox, use, path } = toolboxWith({ mcpServers: { s: wrapped(process.execPath, EVERYTHING) } });
  // This starts a timer, which keeps the server alive.
  await use('mcp__s__toggle-simulated-logging');
  const alive = await watchTree(path('pids'));
  await toolbox.close();
  await expect.poll(alive, PATIENTLY).toEqual([]);
});

test("a server's death fails its call and ends its helpers, though they hold its pipes", async (context) => {
  await needs(context, '/proc');
  const { use, path } = toolboxWith({ mcpServers: { s: wrapped(process.execPath, COUNTER) } });
  await use('mcp__s__count');
  const alive = await watchTree(path('pids'));
  await expect(use('mcp__s__die')).rejects.toThrow('Connection closed');
  await expect.poll(alive, PATIENTLY).toEqual([]);
});

test('servers and header helpers end when their worker is killed', async (context) => {
  await needs(context, '/proc');
  const [server, helper] = [scratch(), scratch()];
  const mcpServers = {
    local: { command: 'sh', args: ['-c', `cd '${server}'; ${WRAPPER}`, 'sh', 'wait'] },
    remote: { type: 'http', url: 'http://127.0.0.1:0', headersHelper: `cd '${helper}'; set -- wait; ${WRAPPER}` },
  };
  const program = `
    import { McpServers } from '${new URL('../../dist/tools/mcp/index.js', import.meta.url)}';
    const loaded = ${JSON.stringify({ config: { mcpServers }, projectDir: server })};
    await new McpServers(loaded, { PATH: process.env.PATH }, {}).list();`;
  const worker = spawn(process.execPath, ['--input-type=module', '-e', program], { stdio: 'inherit' });
  onTestFinished(() => void worker.kill('SIGKILL'));
  const trees = await Promise.all([server, helper].map((folder) => watchTree(join(folder, 'pids'))));
  worker.kill('SIGKILL');
  await once(worker, 'exit');
  await expect.poll(() => trees.flatMap((alive) => alive()), PATIENTLY).toEqual([]);
});

test('a session on HTTP is ended with DELETE', async () => {
  const { entry, ended } = await sdkServer({ hello: () => said('Hello.') });
  const { toolbox, use } = toolboxWith({ mcpServers: { s: entry } });
  expect(await use('mcp__s__hello')).toBe('Hello.');
  await toolbox.close();
  expect(ended).toEqual(['the-session']);
});

test.each([
  [undefined, [expect.stringMatching(/did not start within 30 s\. MCP_TIMEOUT sets/)]],
  ['60000', []],
])('a server that needs 35 s to start, under MCP_TIMEOUT=%s', async (MCP_TIMEOUT, warnings) => {
  const late = [
    '-c',
    'touch waiting; until [ -e go ]; do sleep 0.05; done; exec "$@"',
    'sh',
    process.execPath,
    COUNTER,
  ];
  const { toolbox, path } = toolboxWith(
    { mcpServers: { s: { command: 'sh', args: late } } },
    { workerEnv: { MCP_TIMEOUT } },
  );
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const listing = toolbox.list();
  while (!existsSync(path('waiting')) || vi.getTimerCount() === 0) await new Promise(setImmediate);
  await vi.advanceTimersByTimeAsync(35_000);
  writeFileSync(path('go'), '');
  expect((await listing).warnings).toEqual(warnings);
  vi.useRealTimers();
});

test('MCP_TOOL_TIMEOUT limits a silent call, and a limit that is no number is refused', async () => {
  const { entry } = await rawServer([{ name: 'hang', inputSchema: {} }], () => undefined);
  const under = (workerEnv: object) => toolboxWith({ mcpServers: { s: entry } }, { workerEnv });
  await expect(under({ MCP_TOOL_TIMEOUT: '50' }).use('mcp__s__hang')).rejects.toThrow('after 0.05 s of silence');
  expect(() => under({ MCP_TIMEOUT: '60s' })).toThrow('MCP_TIMEOUT: expected milliseconds');
});
