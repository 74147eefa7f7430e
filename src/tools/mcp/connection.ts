/** One MCP server. It connects when it is needed, and again once it has died, frozen or forgotten our session. */
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import type { McpServerConfig } from '../../config/schema.js';
import type { JsonObject } from '../../contract/blocks.js';
import { clip, messageOf, oneLine } from '../../policy/text.js';
import type { Environment } from '../../secrets/index.js';
import { createFetch, type Fetch } from '../../system/proxy.js';
import { HeadersHelper } from './headers-helper.js';
import { httpTransport, statusOf } from './http-transport.js';
import { type Limits, Session } from './session.js';
import { StdioTransport } from './stdio-transport.js';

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
      // One call that hangs is no reason to lose the server's state. A server that answers nothing at all is.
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
