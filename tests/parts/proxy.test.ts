import dns from 'node:dns/promises';
import { once } from 'node:events';
import { createServer, request as forward } from 'node:http';
import { syncBuiltinESMExports } from 'node:module';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { postEvent } from '../../src/hooks/handlers.js';
import { createModelClient } from '../../src/model/client.js';
import { createFetch, proxyFor } from '../../src/system/proxy.js';
import { startScriptedEndpoint } from '../../src/testing/index.js';
import { findTemporalBinary } from '../../src/worker/temporal-server/binary.js';
import { serve } from '../support/loopback.js';
import { scratch } from '../support/scratch.js';
import { rawServer, toolboxWith } from './mcp-harness.js';

// As on a machine that resolves only its own network's names.
beforeAll(() => {
  const lookup = vi.spyOn(dns, 'lookup').mockImplementation(async (host): Promise<any> => {
    if (['127.0.0.1', 'wiki.test'].includes(host)) return [{ address: '127.0.0.1', family: 4 }];
    throw new Error(`ENOTFOUND ${host}`);
  });
  syncBuiltinESMExports();
  return () => {
    lookup.mockRestore();
    syncBuiltinESMExports();
  };
});

/** A proxy that wants a password. It forwards everything to `target`, on loopback, and opens no tunnel. */
async function proxyTo(target: string) {
  const seen: string[] = [];
  const server = createServer((request, response) => {
    const { method, url, headers } = request;
    if (headers['proxy-authorization'] !== `Basic ${btoa('me:p@ss')}`) return response.writeHead(407).end('Who?');
    seen.push(`${method} ${url}`);
    const onward = forward(`${target}${new URL(url).pathname}`, { method, headers, agent: false }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  }).on('connect', (request, socket) => {
    seen.push(`CONNECT ${request.url}`);
    socket.end(request.url.startsWith('rude.') ? '' : 'HTTP/1.1 403 Forbidden\r\n\r\n');
  });
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = `127.0.0.1:${server.address().port}`;
  return { seen, address, env: { HTTP_PROXY: `http://me:p%40ss@${address}` } };
}

const hello = { model: 'claude-sonnet-5-5', max_tokens: 1000, messages: [{ role: 'user', content: 'Hi.' }] };

test.each([
  ['https://a.test', { HTTPS_PROXY: 'upper:1', https_proxy: 'lower:1' }, 'lower'],
  ['https://a.test', { https_proxy: '', HTTP_PROXY: 'http://p' }, 'p'],
  ['http://a.test', { HTTPS_PROXY: 'p' }, undefined],
  ['http://127.0.0.1:11434', { HTTP_PROXY: 'p' }, undefined],
  ['http://[::1]', { HTTP_PROXY: 'socks5://p' }, undefined],
  ['http://127.0.0.1', { HTTP_PROXY: 'localhost:3128' }, 'localhost'],
  ['http://127.0.0.1', { HTTP_PROXY: 'localhost:3128', no_proxy: 'localhost' }, undefined],
])('%s with %j goes by %s', (url, env, host) => {
  expect(proxyFor(new URL(url), env)?.hostname).toBe(host);
});

test.each([
  ['*', 'a.test', 'none'],
  ['x.test, A.test', 'b.a.test', 'ba.test'],
  ['.a.test', 'a.test', 'test'],
  ['*.a.test:443', 'b.a.test', 'b.a.test:8443'],
  ['10.0.0.0/8,1.2.3.4/99', '10.1.2.3', '11.0.0.1'],
  ['fd00::/8 [2001:db8::1]:8', '[fd00::1]', '[2001:db8::1]'],
])('NO_PROXY=%s covers %s, and not %s', (NO_PROXY, covered, other) => {
  const proxied = (host: string) => proxyFor(new URL(`https://${host}`), { HTTPS_PROXY: 'p', NO_PROXY }) !== undefined;
  expect([proxied(covered), proxied(other)]).toEqual([false, NO_PROXY !== '*']);
});

test('a proxy of no use is named, without its password', () => {
  expect(() => createModelClient({ apiKey: 'dummy', headers: {} }, { HTTPS_PROXY: 'socks5://me:secret@p' })).toThrow(
    /^HTTPS_PROXY: expected(?!.*secret)/,
  );
});

test('the model streams through the proxy, and a token goes as a bearer only', async () => {
  const limited = { error: { status: 429, type: 'rate_limit_error', message: 'Slow down.' } };
  const endpoint = await startScriptedEndpoint({ script: ['Hello.', limited, 'Direct.'] });
  onTestFinished(() => endpoint.close());
  const { env, seen } = await proxyTo(endpoint.url);
  const { messages } = createModelClient({ baseUrl: 'http://model.test', authToken: 'dummy-token', headers: {} }, env);
  expect(await messages.stream(hello).finalText()).toBe('Hello.');
  expect(endpoint.requests[0].headers.authorization).toBe('Bearer dummy-token');
  expect(endpoint.requests[0].headers).not.toHaveProperty('x-api-key');
  // Errors are read for `retry-after` only if their headers are of this class.
  await expect(messages.create(hello, { maxRetries: 0 })).rejects.toMatchObject({ headers: expect.any(Headers) });

  const both = { baseUrl: endpoint.url, apiKey: 'dummy-key', authToken: 'dummy-token', headers: {} };
  await createModelClient(both, { ...env, NO_PROXY: '127.0.0.1' }).messages.create(hello);
  expect(endpoint.requests[2].headers).toMatchObject({ authorization: 'Bearer dummy-key', 'x-api-key': 'dummy-key' });
  expect(seen).toEqual(['POST http://model.test/v1/messages', 'POST http://model.test/v1/messages']);
});

test('WebFetch and Brave use the proxy, and private hosts stay refused', async () => {
  const { env: workerEnv, seen } = await proxyTo(await serve((_, response) => response.end('{}')));
  const web = { braveApiKey: 'dummy', braveUrl: 'http://brave.test/' };
  const { use } = toolboxWith({ web }, { workerEnv });
  expect(await use('WebFetch', { url: 'http://page.test/a' })).toBe('{}');
  expect(await use('WebSearch', { query: 'q' })).toBe('No results.');
  for (const host of ['127.0.0.1', 'wiki.test', 'wiki', 'wiki.internal']) {
    await expect(use('WebFetch', { url: `http://${host}/` })).rejects.toThrow('web.allowedPrivateHosts');
  }
  expect(seen).toEqual(['GET http://page.test/a', expect.stringMatching(/^GET http:\/\/brave\.test\/\?q=q/)]);
});

test('an http hook uses the proxy', async () => {
  const hook = await serve(({ headers, url }, response) =>
    response.writeHead(url === '/' ? 200 : 500).end(JSON.stringify({ reason: headers.authorization })),
  );
  const { env, seen } = await proxyTo(hook);
  const post = (url: string) => postEvent({ type: 'http', url }, {}, { env, signal: new AbortController().signal });
  expect(JSON.stringify(await post('http://a:b@hook.test/'))).toContain(`Basic ${btoa('a:b')}`);
  expect(await post('http://hook.test/broken')).toMatchObject({ message: 'answered with HTTP status 500' });
  expect(seen).toEqual(['POST http://hook.test/', 'POST http://hook.test/broken']);
});

test('an MCP server is reached through the proxy', async () => {
  const { env: workerEnv, seen } = await proxyTo((await rawServer([{ name: 'echo' }])).entry.url);
  const { use } = toolboxWith({ mcpServers: { s: { type: 'http', url: 'http://mcp.test/' } } }, { workerEnv });
  expect(await use('mcp__s__echo', { a: 1 })).toBe('{"a":1}');
  expect(seen).toContain('POST http://mcp.test/');
});

test("HTTPS asks for a tunnel, and a proxy's refusal is reported", async () => {
  const { address, seen } = await proxyTo('');
  const env = { HOME: scratch(), https_proxy: address, PERDURE_TEMPORAL_SOURCE: 'download' };
  const found = findTemporalBinary({ home: scratch(), env, say: () => {}, downloadBaseUrl: 'https://download.test' });
  await expect(found).rejects.toThrow('403');
  await expect(createFetch(env)('https://rude.test/')).rejects.toThrow('fetch failed');
  expect(seen).toEqual(['CONNECT download.test:443', 'CONNECT rude.test:443']);
  const { cause } = await createFetch({ http_proxy: address })('http://page.test/').catch((error) => error);
  expect(cause.message).toContain('407');
});
