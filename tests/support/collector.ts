import { buffer } from 'node:stream/consumers';
import { serve } from './loopback.js';

/** An OTLP collector for this test. `spans` has what was sent as JSON, with plain attributes. */
export async function collector(statuses: number[] = []) {
  const requests = [];
  const url = await serve(async (request, response) => {
    const [body, status = 200] = [await buffer(request), statuses.shift()];
    if (status === 200) requests.push({ path: request.url, headers: request.headers, body });
    response.writeHead(status).end();
  });
  const plain = (attributes) => Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
  const spans = () =>
    requests
      .flatMap(({ body }) => JSON.parse(body).resourceSpans)
      .flatMap(({ scopeSpans }) => scopeSpans[0].spans)
      .map((span) => ({ ...span, attributes: plain(span.attributes) }));
  return { env: { OTEL_EXPORTER_OTLP_ENDPOINT: url, OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' }, requests, spans };
}
