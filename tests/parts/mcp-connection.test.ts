import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { namedScripts } from '../../src/config/trust/record.js';
import { scratch } from '../support/scratch.js';
import { rawServer, said, toolboxWith } from './mcp-harness.js';

const TOOLS = [{ name: 'work', inputSchema: {} }];
const COUNTER = { command: process.execPath, args: [fileURLToPath(new URL('mcp-server.mjs', import.meta.url))] };

/** From here on, time limits pass only when the test says so. */
function holdClock(): void {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
}

/** The outcome of `work`, after `seconds` have gone by without an answer. */
async function after(seconds: number, work: Promise<string>): Promise<string> {
  const outcome = work.catch((error) => error.message);
  await new Promise(setImmediate);
  await vi.advanceTimersByTimeAsync(seconds * 1000);
  return outcome;
}

test('a call that hangs, is interrupted or floods costs only itself', async () => {
  const { use } = toolboxWith({ mcpServers: { s: COUNTER } });
  expect(await use('mcp__s__count')).toBe('1, 0 cancelled');
  holdClock();
  const hung = use('mcp__s__hang');
  await use('mcp__s__count');
  expect(await after(120, hung)).toContain('timed out after 120 s of silence');
  expect(await use('mcp__s__count')).toBe('3, 1 cancelled');

  const interrupt = new AbortController();
  const other = use('mcp__s__hang', {}, interrupt.signal).catch((error) => error.message);
  await expect(use('mcp__s__flood')).rejects.toThrow('larger than 32 MiB');
  interrupt.abort('Interrupted.');
  expect(await other).toContain('Interrupted.');
  expect(await use('mcp__s__count')).toBe('4, 2 cancelled');
});

test('a server that has died, or answers nothing at all, is started again', async () => {
  const { use } = toolboxWith({ mcpServers: { s: COUNTER } });
  await expect(use('mcp__s__die')).rejects.toThrow('Connection closed');
  expect(await use('mcp__s__count')).toBe('1, 0 cancelled');
  holdClock();
  expect(await after(120, use('mcp__s__freeze'))).toContain('timed out');
  expect(await after(10, use('mcp__s__count'))).toBe('1, 0 cancelled');
});

test('a command that does not exist costs a warning', async () => {
  const { toolbox } = toolboxWith({ mcpServers: { s: { command: './no-such-server' } } });
  expect((await toolbox.list()).warnings).toEqual([expect.stringMatching(/s is left out: .*ENOENT/)]);
});

test.each([
  [60, /^Done\.$/],
  [5, /timed out at maxTimeoutSeconds, 5 s/],
])('progress restarts the clock, under a cap of %i s', async (maxTimeoutSeconds, outcome) => {
  let stream: { send(message: object): void; id: number; closed: Promise<unknown>; end(): void };
  const server = await rawServer(TOOLS, (_, { id, response }) => {
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    const send = (message) => response.write(`data: ${JSON.stringify({ jsonrpc: '2.0', ...message })}\n\n`);
    stream = { send, id, closed: once(response, 'close'), end: () => response.end() };
  });
  const until = async (holds: () => unknown): Promise<void> => {
    while (!holds()) await new Promise(setImmediate);
  };
  const { toolbox, use } = toolboxWith({
    mcpServers: { s: { ...server.entry, timeoutSeconds: 3, maxTimeoutSeconds } },
  });
  await toolbox.list();
  holdClock();
  const result = use('mcp__s__work').catch((error) => error.message);
  await until(() => stream);
  for (const progress of [1, 2]) {
    await vi.advanceTimersByTimeAsync(2000);
    stream.send({ method: 'notifications/progress', params: { progressToken: stream.id, progress } });
    // The answer to a ping shows that the client has read the report before it.
    stream.send({ id: `ping-${progress}`, method: 'ping' });
    await until(() => server.state.messages.some(({ id }) => id === `ping-${progress}`));
  }
  await vi.advanceTimersByTimeAsync(2000);
  if (maxTimeoutSeconds > 6) {
    stream.send({ id: stream.id, result: said('Done.') });
    stream.end();
  }
  expect(await result).toMatch(outcome);
  await stream.closed;
  expect(server.received('notifications/cancelled')).toHaveLength(maxTimeoutSeconds > 6 ? 0 : 1);
});

test('calls in an expired session are repeated once, in one new session', async () => {
  const { state, entry, received } = await rawServer(TOOLS);
  const { toolbox, use } = toolboxWith({ mcpServers: { s: entry } });
  await toolbox.list();
  state.session++;
  expect(await Promise.all([1, 2].map((n) => use('mcp__s__work', { n })))).toEqual(['{"n":1}', '{"n":2}']);
  expect([received('initialize').length, received('tools/call').length]).toEqual([2, 2]);

  state.refuse = (headers) => headers['mcp-session-id'] && 404;
  await expect(use('mcp__s__work')).rejects.toThrow('HTTP 404');
  expect(received('initialize')).toHaveLength(3);
});

test('an HTTP error or a flood fails one call, which is not repeated, and keeps the session', async () => {
  const { entry, received } = await rawServer(TOOLS, ({ arguments: { status, size } }, { response }) =>
    status ? void response.writeHead(status).end('Busy.') : said('x'.repeat(size)),
  );
  const { use } = toolboxWith({ mcpServers: { s: entry } });
  await expect(use('mcp__s__work', { status: 503 })).rejects.toThrow('HTTP 503: Busy.');
  await expect(use('mcp__s__work', { size: 33 * 2 ** 20 })).rejects.toThrow('larger than 32 MiB');
  expect(await use('mcp__s__work', { size: 1 })).toBe('x');
  expect([received('initialize').length, received('tools/call').length]).toEqual([1, 3]);
});

test('a 401 says that sign-in is needed, and how', async () => {
  const { state, entry } = await rawServer(TOOLS);
  state.refuse = () => 401;
  const { warnings } = await toolboxWith({ mcpServers: { s: entry } }).toolbox.list();
  expect(warnings).toEqual([expect.stringMatching(/HTTP 401: sign-in is needed.*headersHelper/)]);
});

test("a helper's headers are renewed when refused, and appear in no result or error", async () => {
  const { state, entry, received } = await rawServer(TOOLS, (_, { request }) =>
    said(request.headers.authorization.slice(7)),
  );
  const headersHelper = 'echo "$CLAUDE_CODE_MCP_SERVER_NAME" >> runs; cat headers.json';
  const { use, path } = toolboxWith({ mcpServers: { s: { ...entry, headersHelper } } });
  for (const Authorization of ['Bearer dummy-token-1111', 'Bearer dummy-token-2222']) {
    writeFileSync(path('headers.json'), JSON.stringify({ Authorization }));
    state.refuse = (headers) => (headers.authorization === Authorization ? undefined : 401);
    expect(await use('mcp__s__work')).toBe('[redacted]');
  }
  expect([readFileSync(path('runs'), 'utf8'), received('initialize').length]).toEqual(['s\ns\n', 1]);

  state.refuse = () => 500;
  await expect(use('mcp__s__work')).rejects.toThrow('HTTP 500: No: [redacted]');
  writeFileSync(path('headers.json'), 'dummy-token-3333');
  await expect(use('mcp__s__work')).rejects.toThrow(/did not print a JSON object of header names and strings\.$/);
});

test("trust covers a helper's script", async () => {
  const cwd = scratch({ 'sign-in.sh': '' });
  const values = { mcpServers: { s: { headersHelper: 'sh sign-in.sh' } } };
  const scripts = await namedScripts(join(cwd, 'perdure.json'), values, { env: {}, cwd, projectDir: cwd });
  expect(scripts).toEqual([join(cwd, 'sign-in.sh')]);
});
