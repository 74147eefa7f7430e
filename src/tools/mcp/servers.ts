/** The tools of the configured MCP servers, as `mcp__server__tool`. */
import { createHash } from 'node:crypto';
import type { CallToolResult, Tool as McpTool } from '@modelcontextprotocol/sdk/types.js';
import { z } from 'zod';
import type { LoadedConfig } from '../../config/loaded.js';
import type { MediaBlock } from '../../contract/blocks.js';
import { clip, messageOf } from '../../policy/text.js';
import { imageBlock } from '../media.js';
import type { Tool, ToolOutput } from '../tool.js';
import type { Connection } from './connection.js';

/** The API's limit on a tool's name. */
const LONGEST_NAME = 64;
const LONGEST_DESCRIPTION = 4000;

export class McpServers {
  readonly #connections = new Map<string, Promise<Connection>>();
  readonly #tools = new Map<string, Tool>();

  constructor(
    private readonly loaded: LoadedConfig,
    private readonly env: Record<string, string>,
  ) {}

  /** A server that cannot be reached costs a warning, not the session. */
  async list(): Promise<{ tools: Tool[]; warnings: string[] }> {
    const warnings: string[] = [];
    const lists = Object.keys(this.loaded.config.mcpServers).map((server) =>
      this.#toolsOf(server).catch((error) => {
        warnings.push(`The MCP server ${server} is left out: ${messageOf(error)}`);
        return [];
      }),
    );
    const tools = new Map((await Promise.all(lists)).flat().map((tool) => [tool.name, tool]));
    return { tools: [...tools.values()], warnings };
  }

  /** Throws if the tool's server cannot be reached. */
  async find(name: string): Promise<Tool | undefined> {
    for (const server of Object.keys(this.loaded.config.mcpServers)) {
      // After a restart, a session calls tools that this worker has not listed yet.
      const mayHaveIt = name.startsWith(plain(`mcp__${server}__`).slice(0, LONGEST_NAME - 9));
      if (mayHaveIt && !this.#tools.has(name)) await this.#toolsOf(server);
    }
    return this.#tools.get(name);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#connections.values()].map(async (connection) => (await connection).close()));
  }

  async #toolsOf(server: string): Promise<Tool[]> {
    const config = this.loaded.config.mcpServers[server];
    if (!config) return [];
    // The SDK is slow to load, and most workers have no server.
    const opening =
      this.#connections.get(server) ??
      import('./connection.js').then(
        ({ Connection }) => new Connection(config, { cwd: this.loaded.projectDir, env: this.env }),
      );
    this.#connections.set(server, opening);
    const connection = await opening;
    const tools = (await connection.listTools()).map((tool) => adapt(server, tool, connection));
    for (const tool of tools) this.#tools.set(tool.name, tool);
    return tools;
  }
}

function adapt(server: string, tool: McpTool, connection: Connection): Tool<Record<string, unknown>> {
  const { readOnlyHint: readOnly = false } = tool.annotations ?? {};
  // The API refuses these at the top of a schema. The server checks the input itself.
  const { $schema: _, oneOf: _one, anyOf: _any, allOf: _all, ...inputSchema } = tool.inputSchema;
  return {
    name: toolName(server, tool.name),
    description: clip(tool.description ?? tool.name, LONGEST_DESCRIPTION),
    input: z.record(z.string(), z.unknown()),
    inputSchema,
    parallel: readOnly,
    replaySafe: readOnly,
    // A server's own word does not waive an approval.
    access: () => ({ kind: 'other', readOnly: false }),
    async run(input, { signal }) {
      try {
        return outputOf(await connection.call(tool.name, input, signal));
      } catch (error) {
        throw new Error(`The MCP server ${server} gave no result: ${messageOf(error)}`);
      }
    },
  };
}

function outputOf({ content = [], structuredContent, isError }: CallToolResult): ToolOutput {
  const media: MediaBlock[] = [];
  const texts = content.flatMap((block) => {
    if (block.type === 'text') return [block.text];
    if (block.type === 'resource_link') return [`[resource ${block.name}: ${block.uri}]`];
    if (block.type === 'resource')
      return ['text' in block.resource ? block.resource.text : `[binary ${block.resource.uri}]`];
    if (block.type === 'audio') return ['[audio, which the model cannot hear]'];
    try {
      media.push(imageBlock(Buffer.from(block.data, 'base64')));
      return [];
    } catch (error) {
      return [`[An image was left out. ${messageOf(error)}]`];
    }
  });
  const text = texts.join('\n') || (structuredContent ? JSON.stringify(structuredContent) : '');
  return { outcome: isError ? 'error' : 'done', text, media };
}

function toolName(server: string, tool: string): string {
  const name = `mcp__${server}__${tool}`;
  if (name.length <= LONGEST_NAME) return plain(name);
  return `${plain(name).slice(0, LONGEST_NAME - 9)}_${createHash('sha256').update(name).digest('hex').slice(0, 8)}`;
}

function plain(name: string): string {
  return name.replace(/[^\w-]/g, '_');
}
