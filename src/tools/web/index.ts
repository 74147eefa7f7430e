/**
 * `WebFetch`, within the operator's limits on addresses, size and time, and `WebSearch` by the provider in the config.
 */

import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import ipaddr from 'ipaddr.js';
import { z } from 'zod';
import { ConfigError } from '../../config/loaded.js';
import type { Config } from '../../config/schema.js';
import type { JsonObject } from '../../contract/blocks.js';
import { fitImage, imageTypeOf, isPdf, pdfBlock } from '../../media/index.js';
import { clip, grouped, messageOf } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { createDispatcher, type Fetch, proxiedFetch, proxyFor } from '../../system/proxy.js';
import { withAnySignal } from '../../system/signals.js';
import { inThread } from '../../system/thread.js';
import { decodeText, encodingWarnings } from '../../text/encoding.js';
import type { Tool, ToolOutput } from '../tool.js';
import type { markdownOf } from './markdown.js';

/** The version that every platform has, and that needs no code execution. */
const ANTHROPIC_SEARCH = { type: 'web_search_20250305', name: 'web_search', max_uses: 8 };

const braveAnswer = z.object({
  web: z
    .object({ results: z.array(z.object({ title: z.string(), url: z.string(), description: z.string().default('') })) })
    .optional(),
});

export function webTools(
  { web, endpoint }: Config,
  env: Environment = {},
  ownClient = false,
): { tools: Tool[]; serverTools: JsonObject[] } {
  // Cloud platforms and compatible servers tend to refuse a request that names a server tool.
  const firstParty = !ownClient && (!endpoint.baseUrl || new URL(endpoint.baseUrl).hostname === 'api.anthropic.com');
  const automatic = web.braveApiKey ? 'brave' : firstParty ? 'anthropic' : 'off';
  const provider = web.search === 'auto' ? automatic : web.search;
  const fetcher = webFetch(env);
  if (provider !== 'brave') return { tools: [fetcher], serverTools: provider === 'off' ? [] : [ANTHROPIC_SEARCH] };
  if (!web.braveApiKey) throw new ConfigError('web.search is "brave", so web.braveApiKey is needed.');
  return { tools: [fetcher, braveSearch(web, web.braveApiKey, proxiedFetch(web.braveUrl, env))], serverTools: [] };
}

function braveSearch(
  { braveUrl, timeoutSeconds }: Config['web'],
  key: string,
  send: Fetch = fetch,
): Tool<{ query: string }> {
  return {
    name: 'WebSearch',
    description: 'Searches the web, and gives titles, URLs and snippets.',
    input: z.object({ query: z.string().min(1) }),
    parallel: true,
    replaySafe: true,
    access: () => ({ kind: 'other', readOnly: true }),
    run: ({ query }, call) =>
      withinSeconds(timeoutSeconds, call.signal, async (signal) => {
        const url = new URL(braveUrl);
        url.searchParams.set('q', query);
        url.searchParams.set('text_decorations', 'false');
        const headers = { accept: 'application/json', 'x-subscription-token': key };
        const response = await send(url, { headers, signal, redirect: 'error' });
        if (!response.ok) throw new Error(`Brave Search answered HTTP ${response.status}.`);
        const results = braveAnswer.parse(await response.json()).web?.results ?? [];
        const entries = results.map((result) => `${result.title}\n${result.url}\n${result.description}`);
        return { text: entries.join('\n\n') || 'No results.' };
      }),
  };
}

const TO_MARKDOWN = { module: 'tools/web/markdown.js', name: 'markdownOf', seconds: 30 };
const MOST_REDIRECTS = 10;
/** A page is fetched to be read, so more of it goes to the model whole than of other output. */
const INLINE_BYTES = 32_768;

/** `env` names the proxies. */
const webFetch = (env: Environment): Tool<{ url: string }> => ({
  name: 'WebFetch',
  description: 'Fetches a URL. HTML comes back as Markdown.',
  input: z.object({ url: z.url({ protocol: /^https?$/ }) }),
  parallel: true,
  replaySafe: true,
  access: ({ url }) => ({ kind: 'fetch', url }),
  run: ({ url: first }, { services: { config }, signal: outer }) =>
    withinSeconds(config.web.timeoutSeconds, outer, async (signal) => {
      let url = new URL(first);
      for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
        const response = await download(url, { ...config.web, env }, signal);
        const { location } = response;
        if (!location) return outputOf(response, url);
        // Permission was given for one host, so another needs a call of its own.
        if (location.hostname !== url.hostname) {
          return { text: `${url} redirects to another host, and was not followed. Fetch ${location} if you want it.` };
        }
        url = location;
      }
      throw new Error(`${first} redirects more than ${MOST_REDIRECTS} times.`);
    }),
});

async function outputOf({ status, contentType, bytes }: Download, url: URL): Promise<ToolOutput> {
  if (status < 400 && imageTypeOf(bytes)) {
    const { block, change } = await fitImage(bytes);
    return { text: `The image ${url}${change ? `, ${change}` : ''}:`, media: [block] };
  }
  if (status < 400 && isPdf(bytes)) return { text: `The PDF ${url}:`, media: [(await pdfBlock(bytes)).block] };
  const decoded = decode(bytes, contentType);
  if (!decoded) throw new Error(`${url} is not text, but ${contentType || 'binary data'}.`);
  let { text } = decoded;
  if (/html/i.test(contentType) || /^\s*<(!doctype html|html)/i.test(text)) {
    text = await inThread<typeof markdownOf>(TO_MARKDOWN, text);
  }
  if (status >= 400) return { outcome: 'error', text: `HTTP ${status} from ${url}\n${clip(text, 2000)}` };
  return { text: text + decoded.warnings.map((warning) => `\n[${warning}]`).join(''), inlineLimit: INLINE_BYTES };
}

/** By the charset that the server or the page names. */
function decode(bytes: Buffer, contentType: string): { text: string; warnings: string[] } | undefined {
  const detected = decodeText(bytes);
  if (!detected) return undefined;
  const guess = { text: detected.text, warnings: encodingWarnings('The page', detected.encoding) };
  const charset = /charset=["']?([\w-]+)/i.exec(`${contentType} ${bytes.toString('latin1', 0, 1024)}`)?.[1];
  if (!charset || guess.warnings.length === 0 || /^utf/i.test(charset)) return guess;
  if (/^(windows-1252|iso-8859-1)$/i.test(charset))
    return detected.encoding.strays ? guess : { ...guess, warnings: [] };
  try {
    return { text: new TextDecoder(charset).decode(bytes), warnings: [] };
  } catch {
    return guess;
  }
}

interface Download {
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

/** One GET, within the operator's limits on addresses, size and time. */
async function download(url: URL, limits: WebSettings, signal: AbortSignal): Promise<Download> {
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

async function withinSeconds<T>(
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

/**
 * Public addresses are allowed. Any other (loopback, private, link-local, reserved, or one that tunnels to such) needs
 * an entry in `allowed`: the host's name, the address, or a range such as `10.0.0.0/8`.
 */
export function mayReach(host: string, address: string, allowed: readonly string[]): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  // All global IPv6 lies in 2000::/3. The library calls some addresses outside it unicast, such as ::127.0.0.1.
  const isGlobal = parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3'));
  if (parsed.range() === 'unicast' && isGlobal) return true;

  return allowed.some((entry) => {
    if (ipaddr.isValid(entry)) return ipaddr.process(entry).toString() === parsed.toString();
    if (!ipaddr.isValidCIDR(entry)) return entry.toLowerCase() === host.toLowerCase();
    const range = ipaddr.parseCIDR(entry);
    return range[0].kind() === parsed.kind() && parsed.match(range);
  });
}
