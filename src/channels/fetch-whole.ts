import type { Fetch } from '../host/proxy.js';
import { withAnySignal } from '../host/signals.js';

/** The response has been read to its end within the time limit, so a body that stalls cannot hold its reader. */
export function fetchWhole(send: Fetch, url: string, init: RequestInit, patienceMs: number): Promise<Response> {
  const limits = [AbortSignal.timeout(patienceMs), ...(init.signal ? [init.signal] : [])];
  return withAnySignal(limits, async (signal) => {
    const begun = await send(url, { ...init, signal });
    return new Response(begun.body && (await begun.arrayBuffer()), begun);
  });
}
