/** One GET, within the operator's limits on addresses, size and time. */

import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import type { Config } from '../../config/schema.js';
import { mayReach } from '../../permissions/addresses.js';
import { grouped, messageOf } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { createDispatcher, proxyFor } from '../../system/proxy.js';
import { withAnySignal } from '../../system/signals.js';

export interface Download {
  status: number;
  contentType: string;
  /** Where a redirect leads. It is not followed here. */
  location?: URL;
  bytes: Buffer;
}

/** `env` names the proxies. */
type WebSettings = Config['web'] & { env?: Environment };

/** Names that only a private network resolves. */
const PRIVATE_NAME = /^[^.]+\.?$|\.(localhost|localdomain|local|internal|intranet|corp|lan|home|home\.arpa|svc)\.?$/i;

export async function download(url: URL, limits: WebSettings, signal: AbortSignal): Promise<Download> {
  if (!/^https?:$/.test(url.protocol)) throw new Error(`Only http and https can be fetched, not ${url.protocol}`);
  const { env = {}, allowedPrivateHosts } = limits;
  const addresses = await checkedAddresses(url, allowedPrivateHosts, proxyFor(url, env) !== undefined);

  const { fetch } = await import('undici');
  // Without a proxy it connects to the addresses that were checked: a second lookup could give others.
  const dispatcher = await createDispatcher(env, {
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

/** Throws if the host is private. A machine behind a proxy often resolves no outside name, and then the name must do. */
async function checkedAddresses(url: URL, allowed: string[], proxied: boolean): Promise<LookupAddress[]> {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const addresses = await lookup(host, { all: true }).catch((error): LookupAddress[] => {
    if (!proxied) throw error;
    if (!PRIVATE_NAME.test(host) || allowed.some((entry) => entry.toLowerCase() === host)) return [];
    throw new Error(`${host} is a private name. web.allowedPrivateHosts can allow it.`);
  });
  const refused = addresses.find(({ address }) => !mayReach(host, address, allowed));
  if (refused) {
    throw new Error(`${host} is the private address ${refused.address}. web.allowedPrivateHosts can allow it.`);
  }
  return addresses;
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
