/** Runs one hook of each type (a command, a URL or a function) and says how it ended. */

import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import type { HookHandler } from '../config/schema.js';
import type { FunctionHook, HookInput } from '../contract/hooks.js';
import type { Environment } from '../secrets/index.js';
import { createDispatcher, NO_TIMEOUTS, proxyFor } from '../system/proxy.js';
import type { Workspace } from '../workspace/index.js';

/** How a handler of any type ended. A URL's or a function's answer counts as a script's output on exit 0. */
export type Outcome =
  | { kind: 'exited'; code: number; stdout: string; stderr: string }
  | { kind: 'failed'; message: string }
  /** The hook's answer was not read whole, so it may have been a refusal. */
  | { kind: 'timed_out' | 'too_long'; message: string };

/** Of each stream. It leaves room for an `updatedInput` as long as the longest reply of a model. */
const MAX_OUTPUT_BYTES = 4_194_304;

const TOO_LONG: Outcome = { kind: 'too_long', message: 'answered with more than 4 MB' };

function answered(stdout: string): Outcome {
  return { kind: 'exited', code: 0, stdout, stderr: '' };
}

type CommandHandler = Extract<HookHandler, { type: 'command' }>;

/** Runs a `command` hook in the workspace. Throws if it cannot be started, and on abort. */
export async function runCommand(
  handler: CommandHandler,
  input: HookInput,
  {
    workspace,
    env,
    folder,
    signal,
  }: { workspace: Workspace; env: Record<string, string>; folder?: string; signal: AbortSignal },
): Promise<Outcome> {
  const { path } = workspace;
  const places = { CLAUDE_PROJECT_DIR: path, PERDURE_PROJECT_DIR: path, ...(folder && { PERDURE_HOOK_DIR: folder }) };
  const command = {
    words: commandLine(handler, places),
    env: { ...env, ...places },
    stdin: `${JSON.stringify(input)}\n`,
    keptBytes: MAX_OUTPUT_BYTES,
    setsVariables: input.hook_event_name === 'SessionStart',
  };
  const exit = await workspace.runHook(command, { signal });
  if ('killedBy' in exit) return { kind: 'failed', message: `was ended by ${exit.killedBy}` };
  const { code, stdout, stderr, stdoutIsCut } = exit;
  return stdoutIsCut && code !== 2 && stdout.trimStart().startsWith('{')
    ? TOO_LONG
    : { kind: 'exited', code, stdout, stderr };
}

/** With `args` there is no shell, so we fill in the folders' names ourselves. */
function commandLine({ command, args, shell }: CommandHandler, places: Record<string, string>): string[] {
  if (!args) return [shell === 'bash' ? 'bash' : '/bin/sh', '-c', command];
  return [command, ...args].map((word) => word.replace(/\$\{(\w+_DIR)\}/g, (whole, name) => places[name] ?? whole));
}

type HttpHandler = Extract<HookHandler, { type: 'http' }>;

interface Post {
  method: 'POST';
  headers: Record<string, string>;
  body: string;
  signal: AbortSignal;
}

/**
 * Posts the event to an `http` hook. Redirects are not followed: they could carry its headers to another host.
 * Throws if the server cannot be reached, and on abort.
 */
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

/** Calls a hook given to the library. Throws what it throws, and on abort, whether or not it heeds the signal. */
export async function callFunction(hook: FunctionHook, input: HookInput, signal: AbortSignal): Promise<Outcome> {
  const aborted = once(signal, 'abort').then(() => Promise.reject(signal.reason));
  // Each hook has its own copy of the input, as a script would.
  const call = async (): Promise<unknown> => hook.run(structuredClone(input), { signal });
  const result = await Promise.race([aborted, call()]);
  if (result === undefined || result === null) return answered('');
  const json = JSON.stringify(result);
  if (!json?.startsWith('{')) return { kind: 'failed', message: 'returned something other than an object or nothing' };
  return Buffer.byteLength(json) > MAX_OUTPUT_BYTES ? TOO_LONG : answered(json);
}
