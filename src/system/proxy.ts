/** HTTP through the proxies that an environment names. Nothing here reads or changes the process's own settings. */
import { BlockList, isIP } from 'node:net';
import type { Agent, buildConnector, Dispatcher, Pool, RequestInit as UndiciInit } from 'undici';
import type { Environment } from '../secrets/index.js';

/** For callers that keep their own clock: undici would give up on a silent server after 300 s. */
export const NO_TIMEOUTS = { headersTimeout: 0, bodyTimeout: 0 };

/** The proxy for `url`, or undefined to go directly. Throws if the variable that applies is of no use. */
export function proxyFor(url: URL, env: Environment): URL | undefined {
  const names = [...(url.protocol === 'https:' ? ['https_proxy', 'HTTPS_PROXY'] : []), 'http_proxy', 'HTTP_PROXY'];
  const name = names.find((candidate) => env[candidate]?.trim());
  const exceptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  if (!name || exceptions.some((entry) => covers(entry, url))) return undefined;

  const value = env[name]?.trim() ?? '';
  const address = value.includes('://') ? value : `http://${value}`;
  const proxy = /^https?:/i.test(address) && URL.canParse(address) ? new URL(address) : undefined;
  // A proxy on another machine would reach its own loopback, and not ours.
  if (isLoopback(url.hostname) && !(proxy && isLoopback(proxy.hostname))) return undefined;
  // The value is not quoted, since it may hold a password.
  if (!proxy) throw new Error(`${name}: expected the URL of an http or https proxy, such as http://proxy:3128.`);
  return proxy;
}

export function isLoopback(hostname: string): boolean {
  return /^((.+\.)?localhost|127(\.\d+){3}|\[?::1\]?)$/i.test(hostname);
}

/** Chooses the way for each origin anew, so a redirect may take another. `connect` holds for direct connections. */
export async function createDispatcher(env: Environment, options: Pool.Options = {}): Promise<Agent> {
  const { Agent, Pool, ProxyAgent } = await import('undici');
  const { connect: _, ...limits } = options;
  const factory = (origin: string | URL): Dispatcher => {
    const proxy = proxyFor(new URL(origin), env);
    if (!proxy) return new Pool(origin, options);
    return new ProxyAgent({
      uri: proxy.href,
      // Most proxies tunnel only to port 443, so plain HTTP is forwarded.
      proxyTunnel: false,
      factory: (target, { connect }: Pool.Options) =>
        new Pool(target, { ...limits, connect: reporting(connect as buildConnector.connector, proxy) }),
    });
  };
  return new Agent({ factory });
}

/** Left to itself, undici reports a refused tunnel as a cancelled request, and dials a proxy that hangs up for ever. */
function reporting(connect: buildConnector.connector, proxy: URL): buildConnector.connector {
  return (options, callback) => {
    let settled = false;
    connect(options, (...outcome) => {
      if (settled) return;
      settled = true;
      if (outcome[0]) callback(new Error(`No connection by the proxy ${proxy.host}: ${outcome[0].message}`), null);
      else callback(...outcome);
    });
  };
}

export type Fetch = (url: string | URL | Request, init?: RequestInit) => Promise<Response>;

/** A `fetch` that follows `env`, and sets no time limit. Its idle connections do not keep the process alive. */
export function createFetch(env: Environment): Fetch {
  let dispatcher: Promise<Agent> | undefined;
  return async (url, init) => {
    dispatcher ??= createDispatcher(env, NO_TIMEOUTS);
    const { fetch } = await import('undici');
    const { body, status, headers } = await fetch(url as URL, {
      ...((await withFormEncoded(init)) as UndiciInit),
      dispatcher: await dispatcher,
    });
    // Callers test for Node's own classes, which are not those of the package.
    return new Response(body as ReadableStream | null, { status, headers: [...headers] });
  };
}

/** The package's `fetch` does not know Node's own `FormData`, and would send it as the text "[object FormData]". */
async function withFormEncoded(init?: RequestInit): Promise<RequestInit | undefined> {
  if (!(init?.body instanceof FormData)) return init;
  const encoded = new Response(init.body);
  return { ...init, headers: [...new Headers(init.headers), ...encoded.headers], body: await encoded.arrayBuffer() };
}

/** Undefined where `url` is reached directly, so that Node's own `fetch` serves and nothing more is loaded. */
export function proxiedFetch(url: string, env: Environment): Fetch | undefined {
  return proxyFor(new URL(url), env) && createFetch(env);
}

/** An entry of `NO_PROXY` is `*`, a domain with all below it, an address or a range. All but a range may have a port. */
function covers(entry: string, url: URL): boolean {
  if (entry === '*') return true;
  const host = url.hostname.replace(/^\[|\]$|\.$/g, '');
  const [, bracketed, bare, port] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(entry) ?? [];
  if (port && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false;
  const [name = '', bits] = (bracketed ?? bare ?? entry).split('/');
  const version = isIP(name);
  if (version === 0) {
    const domain = name.replace(/^\*?\.|\.$/g, '');
    if (domain === 'localhost') return isLoopback(host);
    return domain !== '' && !isIP(host) && `.${host}`.endsWith(`.${domain}`);
  }
  const [family, width] = version === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const prefix = bits === undefined ? width : Number.parseInt(bits, 10);
  if (isIP(host) !== version || !(prefix >= 0 && prefix <= width)) return false;
  const range = new BlockList();
  range.addSubnet(name, prefix, family);
  return range.check(host, family);
}
