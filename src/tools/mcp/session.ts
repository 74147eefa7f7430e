/** One initialised session with a server. What goes wrong with a request costs only that request. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import {
  ErrorCode,
  McpError,
  ResultSchema,
  ToolListChangedNotificationSchema,
} from '@modelcontextprotocol/sdk/types.js';
import type { JsonObject } from '../../contract/blocks.js';
import { withAnySignal } from '../../system/signals.js';

/** How long a server on HTTP gets to answer the DELETE that ends its session. */
const FAREWELL_MS = 2000;
/** A longer delay would overflow a timer, and fire at once. */
const LONGEST_DELAY_MS = 2 ** 31 - 1;

export interface Limits {
  /** Without an answer or a report of progress. */
  silentSeconds: number;
  totalSeconds: number;
  signal?: AbortSignal;
}

export class Session {
  readonly #client = new Client({ name: 'perdure', version: '1' });
  readonly #ready: Promise<void>;
  #closing?: Promise<void>;
  /** Its tools have been asked for, and it has announced no change since. */
  listed = false;
  /** It takes no new requests, and closes once the open ones are over. */
  retired = false;
  /** A request got no answer, and nothing has been heard since. */
  doubted = false;
  openRequests = 0;

  constructor(
    readonly transport: Transport,
    startSeconds: number,
    onClose: () => void,
  ) {
    this.#client.onclose = () => {
      this.retired = true;
      onClose();
    };
    this.#client.setNotificationHandler(ToolListChangedNotificationSchema, () => {
      this.listed = false;
    });
    const timeout = Math.min(startSeconds * 1000, LONGEST_DELAY_MS);
    this.#ready = this.#client.connect(transport, { timeout }).catch((error) => {
      if (!isTimeout(error)) throw error;
      throw new Error(`It did not start within ${startSeconds} s. MCP_TIMEOUT sets that limit, in milliseconds.`);
    });
    this.#ready.catch(() => this.retire());
  }

  /** What the server said of its own use when it started. */
  get instructions(): string | undefined {
    return this.#client.getInstructions();
  }

  /**
   * Gives the result as it came. The SDK's `listTools` refuses a whole list over one tool, and its `callTool` runs the
   * server's patterns on the server's output, with no bound on the time.
   */
  async request(method: 'tools/list' | 'tools/call', params: JsonObject, limits: Limits): Promise<JsonObject> {
    const { silentSeconds, totalSeconds, signal: outer } = limits;
    const late = new AbortController();
    const timers: NodeJS.Timeout[] = [];
    const after = (seconds: number, reason: string): NodeJS.Timeout => {
      const timer = setTimeout(() => late.abort(new Error(reason)), Math.min(seconds * 1000, LONGEST_DELAY_MS));
      timers.push(timer);
      return timer;
    };
    this.openRequests++;
    try {
      await this.#ready;
      const silence = after(silentSeconds, `It timed out after ${silentSeconds} s of silence, and was cancelled.`);
      after(totalSeconds, `It timed out at maxTimeoutSeconds, ${totalSeconds} s, and was cancelled.`);
      const onprogress = (): void => {
        this.doubted = false;
        silence.refresh();
      };
      const result = await withAnySignal([late.signal, ...(outer ? [outer] : [])], (signal) =>
        this.#client.request({ method, params }, ResultSchema, { signal, onprogress, timeout: LONGEST_DELAY_MS }),
      );
      this.doubted = false;
      return result;
    } catch (error) {
      const answered = error instanceof McpError && !isTimeout(error);
      if (!outer?.aborted) this.doubted = !answered;
      throw late.signal.aborted ? late.signal.reason : error;
    } finally {
      for (const timer of timers) clearTimeout(timer);
      this.openRequests--;
      if (this.retired) this.retire();
    }
  }

  retire(): void {
    this.retired = true;
    if (this.openRequests === 0) void this.close();
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    if (this.transport instanceof StreamableHTTPClientTransport) {
      const ended = this.transport.terminateSession().catch(() => {});
      await Promise.race([ended, sleep(FAREWELL_MS, undefined, { ref: false })]);
    }
    await this.#client.close().catch(() => {});
  }
}

function isTimeout(error: unknown): boolean {
  return error instanceof McpError && error.code === ErrorCode.RequestTimeout;
}
