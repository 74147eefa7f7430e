/** One MCP server. It connects when it is needed, and again once it has died, frozen or forgotten our session. */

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
import type { McpServerConfig } from '../../config/schema.js';
import type { JsonObject } from '../../contract/blocks.js';
import { clip, messageOf, oneLine } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { createFetch, type Fetch } from '../../system/proxy.js';
import { withAnySignal } from '../../system/signals.js';
import { HeadersHelper, httpTransport, StdioTransport, statusOf } from './transports.js';

const START_SECONDS = 30;
const SILENT_SECONDS = 120;
const TOTAL_SECONDS = 3600;
const PROBE_SECONDS = 10;
const MOST_PAGES = 100;

export interface Place {
  cwd: string;
  /** For child processes. */
  env: Record<string, string>;
  /** Names the proxies. */
  workerEnv: Environment;
  /** From `MCP_TIMEOUT`. */
  startSeconds?: number;
  /** From `MCP_TOOL_TIMEOUT`, for a server whose entry sets no limit. */
  callSeconds?: number;
}

export class Connection {
  #current?: Session;
  /** The current one, and those that still have requests open. */
  readonly #sessions = new Set<Session>();
  readonly #fetch: Fetch;
  readonly #helper?: HeadersHelper;

  constructor(
    name: string,
    private readonly config: McpServerConfig,
    private readonly place: Place,
  ) {
    this.#fetch = createFetch(place.workerEnv);
    if (config.type === 'http' && config.headersHelper) {
      const env = { ...place.env, CLAUDE_CODE_MCP_SERVER_NAME: name, CLAUDE_CODE_MCP_SERVER_URL: config.url };
      this.#helper = new HeadersHelper(config.headersHelper, { cwd: place.cwd, env });
    }
  }

  get instructions(): string | undefined {
    return this.#current?.instructions;
  }

  /** The server has announced a change to its tools, or has started anew, since they were listed. */
  get listIsStale(): boolean {
    return this.#current !== undefined && !this.#current.retired && !this.#current.listed;
  }

  /** The entries as they came, for the caller to judge one by one. `whole` is false if the pages never ended. */
  async listTools(signal?: AbortSignal): Promise<{ entries: unknown[]; whole: boolean }> {
    const pages: unknown[][] = [];
    const cursors = new Set<unknown>();
    // Some servers answer `initialize` at once, and do their slow start when they are first asked for tools.
    const seconds = Math.max(START_SECONDS, this.place.startSeconds ?? 0);
    const limits = { silentSeconds: seconds, totalSeconds: seconds, signal };
    const deadline = Date.now() + 2 * seconds * 1000;
    let cursor: unknown;
    do {
      cursors.add(cursor);
      const { tools, nextCursor } = await this.#request('tools/list', cursor ? { cursor } : {}, limits);
      if (!Array.isArray(tools)) throw new Error('Its answer holds no list of tools.');
      pages.push(tools);
      cursor = nextCursor;
    } while (cursor && !cursors.has(cursor) && pages.length < MOST_PAGES && Date.now() < deadline);
    return { entries: pages.flat(), whole: !cursor };
  }

  call(name: string, input: JsonObject, signal: AbortSignal): Promise<JsonObject> {
    const silentSeconds = this.config.timeoutSeconds ?? this.place.callSeconds ?? SILENT_SECONDS;
    const totalSeconds = this.config.maxTimeoutSeconds ?? Math.max(TOTAL_SECONDS, silentSeconds);
    return this.#request('tools/call', { name, arguments: input }, { silentSeconds, totalSeconds, signal });
  }

  /** Masks what the headers helper gave, which the worker's other masks know nothing of. */
  redact(text: string): string {
    return this.#helper?.redact(text) ?? text;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#sessions].map((session) => session.close()));
  }

  async #request(method: 'tools/list' | 'tools/call', params: JsonObject, limits: Limits): Promise<JsonObject> {
    for (let attempt = 1; ; attempt++) {
      const session = await this.#session(limits);
      // Set beforehand, so that a change which is announced while the pages are read is not missed.
      if (method === 'tools/list' && !params.cursor) session.listed = true;
      try {
        return await session.request(method, params, limits);
      } catch (error) {
        if (limits.signal?.aborted && method === 'tools/list') session.listed = false;
        if (limits.signal?.aborted) throw error;
        const expired = hasExpired(session, error);
        if (expired) session.retire();
        // The server refused the request unread, so repeating it repeats no work.
        if (!expired || attempt > 1) throw new Error(this.#explain(error, session));
      }
    }
  }

  async #session({ silentSeconds, signal }: Limits): Promise<Session> {
    const last = this.#current;
    if (last?.doubted && !last.retired && last.openRequests === 0) {
      // After a timeout, restart the server only if it also fails this probe: a restart loses its state.
      const seconds = Math.min(silentSeconds, PROBE_SECONDS);
      await last.request('tools/list', {}, { silentSeconds: seconds, totalSeconds: seconds, signal }).catch(() => {});
      if (last.doubted && !signal?.aborted) last.retire();
    }
    if (this.#current && !this.#current.retired) return this.#current;
    const { startSeconds = START_SECONDS } = this.place;
    const session: Session = new Session(this.#transport(), startSeconds, () => this.#sessions.delete(session));
    this.#sessions.add(session);
    this.#current = session;
    return session;
  }

  #transport(): Transport {
    const { config, place } = this;
    if (config.type !== 'http') {
      return new StdioTransport({ ...config, cwd: place.cwd, env: { ...place.env, ...config.env } });
    }
    this.#helper?.forget();
    return httpTransport(config, this.#fetch, this.#helper);
  }

  #explain(error: unknown, { transport, retired }: Session): string {
    const status = statusOf(error);
    if (status === 401) {
      const remedy = this.#helper
        ? 'It refused the headers from its headersHelper, also after a new run.'
        : 'Give its entry in mcpServers `headers`, or a `headersHelper`: a command that prints them as JSON.';
      return `HTTP 401: sign-in is needed. ${remedy}`;
    }
    // By itself, fetch says only "fetch failed".
    const reason = error instanceof TypeError && error.cause ? error.cause : error;
    const said = clip(this.redact(messageOf(reason)), 2000);
    if (status) return `HTTP ${status}: ${said.replace(/^Streamable HTTP error: Error POSTing to endpoint: /, '')}`;
    const complaint = retired && transport instanceof StdioTransport ? oneLine(transport.complaint, 500) : '';
    return complaint ? `${said}. It printed: ${complaint}` : said;
  }
}

/** The protocol says 404. Servers that follow the SDK's examples say 400. */
function hasExpired({ transport }: Session, error: unknown): boolean {
  const status = transport.sessionId === undefined ? undefined : statusOf(error);
  return status === 404 || (status === 400 && /session|not initiali[sz]ed/i.test(messageOf(error)));
}

/** How long a server on HTTP gets to answer the DELETE that ends its session. */
const FAREWELL_MS = 2000;
/** A longer delay would overflow a timer, and fire at once. */
const LONGEST_DELAY_MS = 2 ** 31 - 1;

interface Limits {
  /** Without an answer or a report of progress. */
  silentSeconds: number;
  totalSeconds: number;
  signal?: AbortSignal;
}

/** One initialised session with a server. What goes wrong with a request costs only that request. */
class Session {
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
