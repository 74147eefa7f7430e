/** A server on streamable HTTP: the SDK's transport, with our proxies, credentials and limits on each request. */
import { StreamableHTTPClientTransport, StreamableHTTPError } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import type { RequestId } from '@modelcontextprotocol/sdk/types.js';
import type { Fetch } from '../../system/proxy.js';
import type { HeadersHelper } from './headers-helper.js';
import { MOST_MESSAGE_BYTES, tooLarge } from './message-limit.js';

interface Outgoing {
  id?: RequestId;
  method?: string;
  params?: { requestId?: RequestId };
}

export function httpTransport(
  { url, headers }: { url: string; headers?: Record<string, string> },
  fetch: Fetch,
  helper?: HeadersHelper,
): StreamableHTTPClientTransport {
  /** The requests whose answers are awaited. A server sends none to a cancelled one, and may leave it open. */
  const open = new Map<RequestId | undefined, AbortController>();
  const send = helper ? signedIn(fetch, helper) : fetch;

  const bounded: Fetch = async (target, init = {}) => {
    const { id, method, params }: Outgoing = typeof init.body === 'string' ? JSON.parse(init.body) : {};
    if (method === 'notifications/cancelled') {
      return send(target, init).finally(() => open.get(params?.requestId)?.abort());
    }
    if (id === undefined || method === undefined) return send(target, init);

    const request = new AbortController();
    const abort = (): void => request.abort();
    const release = (): void => {
      open.delete(id);
      init.signal?.removeEventListener('abort', abort);
    };
    open.set(id, request);
    init.signal?.addEventListener('abort', abort);
    const response = await send(target, { ...init, signal: request.signal }).catch((error) => {
      release();
      throw error;
    });
    let bytes = 0;
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, stream) {
        bytes += chunk.length;
        if (bytes <= MOST_MESSAGE_BYTES) return stream.enqueue(chunk);
        transport.onmessage?.(tooLarge(id));
        stream.terminate();
      },
    });
    Promise.resolve(response.body?.pipeTo(writable)).then(release, release);
    return new Response(response.body && readable, response);
  };
  const transport = new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers }, fetch: bounded });
  return transport;
}

/** The status of an HTTP error. */
export function statusOf(error: unknown): number | undefined {
  return error instanceof StreamableHTTPError && Number(error.code) > 0 ? error.code : undefined;
}

/** A refused request has not run, so it is safe to repeat it once with new headers. */
function signedIn(fetch: Fetch, helper: HeadersHelper): Fetch {
  return async (target, init) => {
    const sendWith = async (extra: Promise<Record<string, string>>): Promise<Response> => {
      const headers = new Headers(init?.headers);
      for (const [name, value] of Object.entries(await extra)) headers.set(name, value);
      return fetch(target, { ...init, headers });
    };
    const first = helper.headers();
    const response = await sendWith(first);
    if (response.status !== 401 && response.status !== 403) return response;
    await response.body?.cancel();
    helper.forget(first);
    return sendWith(helper.headers());
  };
}
