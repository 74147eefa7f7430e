import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { serve } from '../support/loopback.js';
import { toolsOn } from '../support/tools.js';

const OPEN = { allowedPrivateHosts: ['127.0.0.1'] };

test('WebFetch follows redirects, decodes the charset and turns HTML into Markdown', async () => {
  const url = await serve((request, response) => {
    if (request.url === '/') return response.writeHead(302, { location: '/page' }).end();
    if (request.url !== '/page') return response.writeHead(404).end('Gone.');
    const page = '<!DOCTYPE html><html><script>evil()</script><h1>Caf\xe9</h1><a href="/x">link</a></html>';
    response.writeHead(200, { 'content-type': 'text/html; charset=iso-8859-1' }).end(Buffer.from(page, 'latin1'));
  });
  const { use, text } = await toolsOn({}, { web: OPEN });
  expect(await text('WebFetch', { url })).toBe('# Café\n\n[link](/x)');
  expect(await use('WebFetch', { url: `${url}/none` })).toMatchObject({
    outcome: 'error',
    text: expect.stringContaining('404'),
  });
});

test('a private address gets no request unless it is allowed, however it is spelt or reached', async () => {
  let requests = 0;
  const inner = await serve((_, response) => response.end(`request ${++requests}`));
  const { port } = new URL(inner);
  const closed = await toolsOn();
  for (const host of ['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]']) {
    await expect(closed.use('WebFetch', { url: `http://${host}:${port}/` })).rejects.toThrow('private address');
  }
  const outer = await serve((_, response) => response.writeHead(302, { location: inner }).end());
  const byName = await toolsOn({}, { web: { allowedPrivateHosts: ['localhost'] } });
  expect(await byName.text('WebFetch', { url: outer.replace('127.0.0.1', 'localhost') })).toContain('was not followed');
  expect(requests).toBe(0);
});

test('WebFetch keeps to its limits on size, time and redirects', async () => {
  const url = await serve((request, response) => {
    if (request.url === '/big')
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(Buffer.alloc(5_000_000, 'a')));
    if (request.url === '/slow') response.write('a');
    if (request.url === '/loop') response.writeHead(302, { location: '/loop' }).end();
  });
  const { use } = await toolsOn({}, { web: { ...OPEN, maxBytes: 100_000 } });
  await expect(use('WebFetch', { url: `${url}/big` })).rejects.toThrow('web.maxBytes');
  await expect(use('WebFetch', { url: `${url}/loop` })).rejects.toThrow('more than 10 times');
  const hasty = await toolsOn({}, { web: { ...OPEN, timeoutSeconds: 0.2 } });
  await expect(hasty.use('WebFetch', { url: `${url}/slow` })).rejects.toThrow('within 0.2 s');
});
