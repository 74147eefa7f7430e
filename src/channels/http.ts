/** What the adapters' HTTP requests have in common. */
import type { Fetch } from '../system/proxy.js';
import { withAnySignal } from '../system/signals.js';
import { ChannelError, type RemoteFile } from './adapter.js';

/** The response has been read to its end within the time limit, so a body that stalls cannot hold its reader. */
export function fetchWhole(send: Fetch, url: string, init: RequestInit, patienceMs: number): Promise<Response> {
  const limits = [AbortSignal.timeout(patienceMs), ...(init.signal ? [init.signal] : [])];
  return withAnySignal(limits, async (signal) => {
    const begun = await send(url, { ...init, signal });
    return new Response(begun.body && (await begun.arrayBuffer()), begun);
  });
}

/** A request's headers and body: a form as it is, and anything else as JSON. */
export function contentOf(body: object | undefined, headers: Record<string, string> = {}): RequestInit {
  if (body === undefined || body instanceof FormData) return { headers, body };
  return { headers: { ...headers, 'content-type': 'application/json' }, body: JSON.stringify(body) };
}

/** A proxy or a lapsed link can answer with a login page and status 200. */
export async function fileBody(response: Response, { name = '', mediaType = '' }: RemoteFile): Promise<Uint8Array> {
  const data = new Uint8Array(await response.arrayBuffer());
  const { ok, status, headers } = response;
  if (!ok) throw new ChannelError(`The download got HTTP ${status}.`, { permanent: status === 404 });
  const pageExpected = mediaType.includes('html') || /\.x?html?$/i.test(name);
  if (!pageExpected && headers.get('content-type')?.startsWith('text/html')) {
    throw new ChannelError('A web page came in place of the file.');
  }
  return data;
}
