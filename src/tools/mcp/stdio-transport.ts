/**
 * A server that is a child process. The SDK's own transport ends the server over one long line, and signals only the
 * process that it started, which is often a wrapper.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { getDefaultEnvironment } from '@modelcontextprotocol/sdk/client/stdio.js';
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import type { JSONRPCMessage } from '@modelcontextprotocol/sdk/types.js';
import { endOf } from '../../policy/text.js';
import { type ProcessTree, spawnTree } from '../../system/processes.js';
import { MOST_MESSAGE_BYTES, tooLarge } from './message-limit.js';

const GRACE_MS = 2000;
/** A message's id stands before or after its result, so within this many bytes of an end. */
const EDGE_BYTES = 100;

interface Launch {
  command: string;
  args?: string[];
  cwd: string;
  env: Record<string, string>;
}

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
    this.#tree = await spawnTree([command, ...args], place);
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
