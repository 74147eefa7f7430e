import { request as forward } from 'node:http';
import { expect, test } from 'vitest';
import { cli } from '../support/cli.js';
import { serve } from '../support/loopback.js';

test('behind a proxy and with only a token, a run reaches the model by the proxy and Temporal directly', async () => {
  const c = await cli({ script: ['Hello.'] });
  // It opens no tunnel, so a gRPC client that asked for one would fail.
  const proxy = await serve((request, response) => {
    const { method, headers } = request;
    const onward = forward(c.endpoint.url + new URL(request.url).pathname, { method, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  const proxies = { HTTP_PROXY: proxy, HTTPS_PROXY: proxy, http_proxy: proxy, https_proxy: proxy };
  const model = { ANTHROPIC_BASE_URL: 'http://model.test', ANTHROPIC_API_KEY: '', ANTHROPIC_AUTH_TOKEN: 'dummy-token' };
  expect(await c.exec(['run', 'Go.'], { env: { ...proxies, ...model } })).toMatchObject({ stdout: 'Hello.\n' });
  expect(c.endpoint.requests[0].headers).toMatchObject({ host: 'model.test', authorization: 'Bearer dummy-token' });
});
