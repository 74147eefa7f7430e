/** Posts the event to an `http` hook. Redirects are not followed: they could carry its headers to another host. */
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import type { HookHandler } from '../config/schema.js';
import type { HookInput } from '../contract/hooks.js';
import type { Environment } from '../secrets/index.js';
import { createDispatcher, NO_TIMEOUTS, proxyFor } from '../system/proxy.js';
import { answered, MAX_OUTPUT_BYTES, type Outcome, TOO_LONG } from './outcome.js';

type HttpHandler = Extract<HookHandler, { type: 'http' }>;

interface Post {
  method: 'POST';
  headers: Record<string, string>;
  body: string;
  signal: AbortSignal;
}

/** Throws if the server cannot be reached, and on abort. */
export async function postEvent(
  handler: HttpHandler,
  input: HookInput,
  { env, signal }: { env: Environment; signal: AbortSignal },
): Promise<Outcome> {
  const url = new URL(handler.url);
  const headers = { 'content-type': 'application/json', ...expandedHeaders(handler, env) };
  const post: Post = { method: 'POST', headers, body: JSON.stringify(input), signal };
  return proxyFor(url, env) ? postByProxy(url, post, env) : postDirectly(url, post);
}

/** Not by `fetch`, which gives up on a silent server after 300 s, whatever the hook's timeout. */
async function postDirectly(url: URL, { body, ...options }: Post): Promise<Outcome> {
  const { request } = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request(url, { ...options, agent: false }, resolve)
      .on('error', reject)
      .end(body);
  });
  return outcomeOf(response.statusCode ?? 0, response);
}

async function postByProxy(url: URL, post: Post, env: Environment): Promise<Outcome> {
  const headers = new Headers(post.headers);
  // Node's own client makes this of a password in the URL.
  if (url.username && !headers.has('authorization')) {
    const pair = Buffer.from(decodeURIComponent(`${url.username}:${url.password}`));
    headers.set('authorization', `Basic ${pair.toString('base64')}`);
  }
  const dispatcher = await createDispatcher(env, NO_TIMEOUTS);
  try {
    const target = { origin: url.origin, path: url.pathname + url.search };
    const { statusCode, body } = await dispatcher.request({ ...post, ...target, headers: Object.fromEntries(headers) });
    return await outcomeOf(statusCode, body);
  } finally {
    await dispatcher.destroy();
  }
}

async function outcomeOf(status: number, response: Readable): Promise<Outcome> {
  if (status < 200 || status > 299) {
    response.on('error', () => {}).destroy();
    return { kind: 'failed', message: `answered with HTTP status ${status}` };
  }
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of response) {
    bytes += chunk.length;
    if (bytes > MAX_OUTPUT_BYTES) return TOO_LONG;
    chunks.push(chunk);
  }
  const body = Buffer.concat(chunks).toString().trim();
  if (body === '' || (body.startsWith('{') && body.endsWith('}'))) return answered(body);
  return { kind: 'failed', message: 'answered with a body that is not a JSON object' };
}

/** A variable that `allowedEnvVars` does not list expands to nothing. */
function expandedHeaders({ headers = {}, allowedEnvVars = [] }: HttpHandler, env: Environment): Record<string, string> {
  const expand = (_: string, bare?: string, braced?: string, fallback = ''): string => {
    const name = bare ?? braced ?? '';
    return (allowedEnvVars.includes(name) && env[name]) || fallback;
  };
  const variable = /\$(?:([A-Za-z_]\w*)|\{(\w+)(?::-([^}]*))?\})/g;
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, value.replace(variable, expand)]));
}
