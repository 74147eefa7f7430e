/** One initialised session with a server. What goes wrong with a request costs only that request. */
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import { ErrorCode, McpError, ResultSchema } from '@modelcontextprotocol/sdk/types.js';
import type { JsonObject } from '../../contract/blocks.js';
import { withAnySignal } from '../../host/signals.js';

export const CONNECT_SECONDS = 30;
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
  /** It takes no new requests, and closes once the open ones are over. */
  retired = false;
  /** A request got no answer, and nothing has been heard since. */
  doubted = false;
  openRequests = 0;

  constructor(
    readonly transport: Transport,
    onClose: () => void,
  ) {
    this.#client.onclose = () => {
      this.retired = true;
      onClose();
    };
    this.#ready = this.#client.connect(transport, { timeout: CONNECT_SECONDS * 1000 });
    this.#ready.catch(() => this.retire());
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
      const answered = error instanceof McpError && error.code !== ErrorCode.RequestTimeout;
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

  async close(): Promise<void> {
    await this.#client.close().catch(() => {});
  }
}
