/** The two ways to reach an MCP server: as a child process, and over streamable HTTP. */

import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { getDefaultEnvironment } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport, StreamableHTTPError } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import type { JSONRPCMessage, RequestId } from '@modelcontextprotocol/sdk/types.js';
import { z } from 'zod';
import { endOf } from '../../policy/text.js';
import { redactor } from '../../secrets/index.js';
import { type ProcessTree, spawnTree } from '../../system/processes.js';
import type { Fetch } from '../../system/proxy.js';

/** The most bytes that are read of one answer. */
const MOST_MESSAGE_BYTES = 32 * 2 ** 20;

/** Stands in for an answer that is over the limit, so that only its own request fails. */
function tooLarge(id: RequestId): JSONRPCMessage {
  const message = `Its answer is larger than ${MOST_MESSAGE_BYTES / 2 ** 20} MiB.`;
  return { jsonrpc: '2.0', id, error: { code: -32603, message } };
}

const GRACE_MS = 2000;
/** A message's id stands before or after its result, so within this many bytes of an end. */
const EDGE_BYTES = 100;

interface Launch {
  command: string;
  args?: string[];
  cwd: string;
  env: Record<string, string>;
}

/**
 * A server that is a child process. The SDK's own transport ends the server over one long line, and signals only the
 * process that it started, which is often a wrapper.
 */
export class StdioTransport implements Transport {
  onclose?: () => void;
  onmessage?: (message: JSONRPCMessage) => void;
  /** The end of the server's standard error, which often says why it died. */
  complaint = '';
  #starting?: Promise<void>;
  #tree?: ProcessTree;
  #closed: Promise<unknown> = Promise.resolve();
  #line: Buffer[] = [];
  #bytes = 0;

  constructor(private readonly launch: Launch) {}

  start(): Promise<void> {
    this.#starting = this.#spawn();
    return this.#starting;
  }

  async send(message: JSONRPCMessage): Promise<void> {
    this.#tree?.child.stdin.write(`${JSON.stringify(message)}\n`);
  }

  /** As the protocol asks: the end of its input, then SIGTERM, then force. */
  async close(): Promise<void> {
    await this.#starting?.catch(() => {});
    if (!this.#tree) return this.onclose?.();
    this.#tree.child.stdin.end();
    await Promise.race([this.#closed, sleep(GRACE_MS, undefined, { ref: false })]);
    await this.#tree.end();
    await this.#closed;
  }

  async #spawn(): Promise<void> {
    const { command, args = [], cwd, env } = this.launch;
    const place = { cwd, env: { ...getDefaultEnvironment(), ...env }, graceMs: GRACE_MS };
    this.#tree = await spawnTree([command, ...args], { ...place, withDaemons: true });
    const { child, end } = this.#tree;
    this.#closed = new Promise((resolve) => child.once('close', resolve)).then(() => this.onclose?.());
    // What the server started would outlive it, and by holding its pipes would keep the open requests from failing.
    child.once('exit', async () => {
      await end();
      await Promise.race([this.#closed, sleep(GRACE_MS, undefined, { ref: false })]);
      for (const stream of [child.stdout, child.stderr]) stream.destroy();
    });
    // Each of these errors is followed by `close`, which fails the open requests.
    for (const emitter of [child, child.stdin, child.stdout, child.stderr]) emitter.on('error', () => {});
    child.stdout.on('data', (chunk: Buffer) => this.#read(chunk));
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.complaint = endOf(this.complaint + text, 500);
    });
  }

  #read(chunk: Buffer): void {
    let rest = chunk;
    for (let end = rest.indexOf('\n'); end !== -1; end = rest.indexOf('\n')) {
      this.#keep(rest.subarray(0, end));
      this.#deliver();
      rest = rest.subarray(end + 1);
    }
    this.#keep(rest);
  }

  /** Of a line that is over the limit, only the two ends are kept. */
  #keep(piece: Buffer): void {
    this.#line.push(piece);
    this.#bytes += piece.length;
    if (this.#bytes <= MOST_MESSAGE_BYTES) return;
    const held = Buffer.concat(this.#line);
    this.#line = [Buffer.concat([held.subarray(0, EDGE_BYTES), held.subarray(-EDGE_BYTES)])];
  }

  #deliver(): void {
    const text = Buffer.concat(this.#line.splice(0)).toString();
    const cut = this.#bytes > MOST_MESSAGE_BYTES;
    this.#bytes = 0;
    try {
      if (!cut) this.onmessage?.(JSON.parse(text));
      const [, first, last] = (cut && /^\s*\{[^{]*"id":\s*(\d+)|"id":\s*(\d+)[^{}]*\}\s*$/.exec(text)) || [];
      if (first ?? last) this.onmessage?.(tooLarge(Number(first ?? last)));
    } catch {
      // Servers do print log lines among their messages.
    }
  }
}

interface Outgoing {
  id?: RequestId;
  method?: string;
  params?: { requestId?: RequestId };
}

/** A server on streamable HTTP: the SDK's transport, with our proxies, credentials and limits on each request. */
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

/** The figure is Claude Code's. */
const HELPER_SECONDS = 10;
const MOST_CHARACTERS = 65_536;
/** Earlier values stay masked too, since a token outlives its replacement. */
const MOST_SECRETS = 200;

const printedHeaders = z.record(z.string().regex(/^[\w!#$%&'*+.^`|~-]+$/), z.string().regex(/^[\t -~\x80-\xff]*$/));

type HeaderValues = Record<string, string>;

/** The headers that a server's `headersHelper` prints. They are credentials, so nothing that it prints is quoted. */
export class HeadersHelper {
  #headers?: Promise<HeaderValues>;
  #secrets: string[] = [];

  constructor(
    private readonly command: string,
    private readonly place: { cwd: string; env: Record<string, string> },
  ) {}

  /** Runs the command once, and again after `forget` or a failure. */
  headers(): Promise<HeaderValues> {
    this.#headers ??= this.#run().catch((error) => {
      this.#headers = undefined;
      throw error;
    });
    return this.#headers;
  }

  /** Requests that were refused together cause one new run. */
  forget(refused = this.#headers): void {
    if (refused === this.#headers) this.#headers = undefined;
  }

  redact(text: string): string {
    return redactor(this.#secrets)(text);
  }

  async #run(): Promise<HeaderValues> {
    const headers = parse(await this.#output());
    if (!headers) throw new Error('Its headersHelper did not print a JSON object of header names and strings.');
    // A bearer token is a secret with and without its scheme.
    const values = Object.values(headers).flatMap((value) => [value.trim(), value.trim().replace(/^\w+ +/, '')]);
    this.#secrets = [...new Set([...values, ...this.#secrets])].slice(0, MOST_SECRETS);
    return headers;
  }

  async #output(): Promise<string> {
    const place = { ...this.place, graceMs: 500, withDaemons: true as const };
    const { child, end, release } = await spawnTree(['/bin/sh', '-c', this.command], place);
    child.stdin.destroy();
    child.stderr.resume();
    let output = '';
    child.stdout.setEncoding('utf8').on('data', (text: string) => {
      if (output.length < MOST_CHARACTERS) output += text;
    });
    const signal = AbortSignal.timeout(HELPER_SECONDS * 1000);
    const finished = Promise.all([once(child, 'exit', { signal }), once(child.stdout, 'close', { signal })]);
    const [[code, killedBy]] = await finished
      .catch(async (error) => {
        await end();
        throw signal.aborted ? new Error(`Its headersHelper did not end within ${HELPER_SECONDS} s.`) : error;
      })
      .finally(() => {
        release();
        for (const stream of [child.stdout, child.stderr]) stream.destroy();
      });
    if (code !== 0) throw new Error(`Its headersHelper failed (${killedBy ?? `exit ${code}`}). Run it to see why.`);
    return output;
  }
}

function parse(output: string): HeaderValues | undefined {
  try {
    return printedHeaders.parse(JSON.parse(output));
  } catch {
    return undefined;
  }
}
