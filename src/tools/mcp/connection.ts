/** One MCP server. It connects when it is needed, and again after it has died or hung. */
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { type CallToolResult, ErrorCode, McpError, type Tool } from '@modelcontextprotocol/sdk/types.js';
import type { McpServerConfig } from '../../config/schema.js';
import type { JsonObject } from '../../contract/blocks.js';
import { endOf, messageOf, oneLine } from '../../policy/text.js';

const CALL_SECONDS = 120;
const CONNECT_SECONDS = 30;
const MOST_PAGES = 100;

export class Connection {
  #client?: Promise<Client>;
  #closing: Promise<unknown> = Promise.resolve();
  /** The end of what the server printed, which often says why it died. */
  #complaint = '';

  constructor(
    private readonly config: McpServerConfig,
    private readonly place: { cwd: string; env: Record<string, string> },
  ) {}

  listTools(): Promise<Tool[]> {
    return this.#using(undefined, async (client) => {
      const tools: Tool[] = [];
      let cursor: string | undefined;
      for (let page = 0; page === 0 || (cursor && page < MOST_PAGES); page++) {
        const listed = await client.listTools({ cursor }, { timeout: CONNECT_SECONDS * 1000 });
        tools.push(...listed.tools);
        cursor = listed.nextCursor;
      }
      return tools;
    });
  }

  call(name: string, input: JsonObject, signal: AbortSignal): Promise<CallToolResult> {
    const timeout = (this.config.timeoutSeconds ?? CALL_SECONDS) * 1000;
    return this.#using(
      signal,
      (client) =>
        client.callTool({ name, arguments: input }, undefined, { signal, timeout }) as Promise<CallToolResult>,
    );
  }

  async close(): Promise<void> {
    this.#drop(this.#client);
    await this.#closing;
  }

  async #using<T>(signal: AbortSignal | undefined, work: (client: Client) => Promise<T>): Promise<T> {
    this.#client ??= this.#connect();
    const client = this.#client;
    try {
      return await work(await client);
    } catch (error) {
      const broken = [ErrorCode.ConnectionClosed, ErrorCode.RequestTimeout];
      if (signal?.aborted || (error instanceof McpError && !broken.includes(error.code))) throw error;
      this.#drop(client);
      throw new Error([messageOf(error), oneLine(this.#complaint, 500)].filter(Boolean).join('. It printed: '));
    }
  }

  async #connect(): Promise<Client> {
    const { config, place } = this;
    const client = new Client({ name: 'perdure', version: '1' });
    this.#complaint = '';
    const transport =
      config.type === 'http'
        ? new StreamableHTTPClientTransport(new URL(config.url), { requestInit: { headers: config.headers } })
        : new StdioClientTransport({ ...config, cwd: place.cwd, env: { ...place.env, ...config.env }, stderr: 'pipe' });
    if (transport instanceof StdioClientTransport) {
      transport.stderr?.on('data', (chunk) => {
        this.#complaint = endOf(this.#complaint + chunk, 500);
      });
    }
    await client.connect(transport, { timeout: CONNECT_SECONDS * 1000 });
    const connected = this.#client;
    client.onclose = () => this.#drop(connected);
    return client;
  }

  #drop(client: Promise<Client> | undefined): void {
    if (!client || client !== this.#client) return;
    this.#client = undefined;
    this.#closing = Promise.allSettled([this.#closing, client.then((open) => open.close())]);
  }
}
