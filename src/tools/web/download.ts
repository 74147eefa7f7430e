/** One GET, within the operator's limits on addresses, size and time. */

import { lookup } from 'node:dns/promises';
import type { Config } from '../../config/schema.js';
import { withAnySignal } from '../../host/signals.js';
import { mayReach } from '../../policy/addresses.js';
import { grouped, messageOf } from '../../policy/text.js';

export interface Download {
  status: number;
  contentType: string;
  /** Where a redirect leads. It is not followed here. */
  location?: URL;
  bytes: Buffer;
}

export async function download(url: URL, limits: Config['web'], signal: AbortSignal): Promise<Download> {
  if (!/^https?:$/.test(url.protocol)) throw new Error(`Only http and https can be fetched, not ${url.protocol}`);
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const addresses = await lookup(host, { all: true });
  const refused = addresses.find(({ address }) => !mayReach(host, address, limits.allowedPrivateHosts));
  if (refused) {
    throw new Error(`${host} is the private address ${refused.address}. web.allowedPrivateHosts can allow it.`);
  }

  const { Agent, fetch } = await import('undici');
  // It connects to the addresses that were checked: a second lookup could give others.
  const dispatcher = new Agent({
    connect: { autoSelectFamily: true, lookup: (_host, _options, found) => found(null, addresses) },
  });
  try {
    const headers = { 'user-agent': 'Perdure', accept: 'text/markdown, text/html, */*' };
    const response = await fetch(url, { dispatcher, signal, headers, redirect: 'manual' });
    const { status } = response;
    const contentType = response.headers.get('content-type') ?? '';
    const location = status >= 300 && status < 400 && response.headers.get('location');
    if (location) return { status, contentType, location: new URL(location, url), bytes: Buffer.alloc(0) };
    return { status, contentType, bytes: await bodyOf(response.body ?? [], limits.maxBytes) };
  } catch (error) {
    throw error instanceof TypeError && error.cause ? new Error(`${url.host}: ${messageOf(error.cause)}`) : error;
  } finally {
    await dispatcher.destroy();
  }
}

/** Counts what arrives after decompression, whatever the headers claim. */
async function bodyOf(body: AsyncIterable<Uint8Array> | never[], maxBytes: number): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > maxBytes) throw new Error(`The response is larger than web.maxBytes, ${grouped(maxBytes)} bytes.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function withinSeconds<T>(
  seconds: number,
  outer: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const deadline = AbortSignal.timeout(Math.ceil(seconds * 1000));
  try {
    return await withAnySignal([outer, deadline], work);
  } catch (error) {
    throw deadline.aborted ? new Error(`There was no whole response within ${seconds} s.`) : error;
  }
}
