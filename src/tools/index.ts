/**
 * The tools. Begin with `tool.ts`, the shape that each has, and `skillTool` in `session.ts`, the smallest. `Toolbox`
 * here gathers them, and `gate.ts` works out what a call would touch, for the permission policy. `input.ts` and
 * `schema.ts` serve all tools, and each other file or folder is a family of them.
 */
import { z } from 'zod';
import { ConfigError, type LoadedConfig } from '../config/loaded.js';
import type { JsonObject, ToolSpec } from '../contract/blocks.js';
import type { Environment } from '../secrets/index.js';
import { agentTool } from './agent.js';
import { bashTools } from './bash.js';
import { configuredTemporalTools, customTool, isTemporalTool, temporalTool } from './custom.js';
import { readData } from './data/index.js';
import type { ToolDefinition } from './define.js';
import { fileTools } from './files/index.js';
import { McpServers, type ServerOffer } from './mcp/index.js';
import { sessionTools, skillTool } from './session.js';
import type { ParkingTool, Tool } from './tool.js';
import { webTools } from './web/index.js';

export type RegisteredTool = Tool | ParkingTool;

interface Surroundings {
  /** The worker's whole environment, which names the proxies. */
  workerEnv?: Environment;
  /** The operator gave a model client, so the config does not say where requests go. */
  ownClient?: boolean;
}

/** Every tool that a worker has: the built-in ones, the operator's and those of MCP servers. */
export class Toolbox {
  readonly serverTools: JsonObject[];
  readonly #local = new Map<string, RegisteredTool>();
  readonly #mcp: McpServers;

  constructor(
    loaded: LoadedConfig,
    definitions: ToolDefinition[],
    env: Record<string, string>,
    { workerEnv = env, ownClient = false }: Surroundings = {},
  ) {
    const web = webTools(loaded.config, workerEnv, ownClient);
    const builtIn = [...bashTools, ...fileTools, readData, ...web.tools, skillTool, agentTool];
    const own = [...definitions, ...configuredTemporalTools(loaded.config)].map((definition) =>
      isTemporalTool(definition) ? temporalTool(definition) : customTool(definition),
    );
    for (const tool of [...builtIn, ...own]) {
      if (this.#local.has(tool.name)) throw new ConfigError(`Two tools are named ${tool.name}. Rename one.`);
      this.#local.set(tool.name, tool);
    }
    // A worker that already has its own `Wait` or `SendMessage` keeps it. It gets `waits`, so repeating it is no loop.
    for (const tool of sessionTools(loaded.config)) {
      const own = this.#local.get(tool.name);
      this.#local.set(tool.name, own ? { ...own, waits: tool.waits } : tool);
    }
    this.serverTools = web.serverTools;
    this.#mcp = new McpServers(loaded, env, workerEnv);
  }

  /** Of the tools that are known without asking a server. */
  get localSpecs(): ToolSpec[] {
    return [...this.#local.values()].map(specOf);
  }

  async list(): Promise<{ specs: ToolSpec[]; warnings: string[]; servers: ServerOffer[] }> {
    const { tools, warnings, servers } = await this.#mcp.list();
    const remote = tools.filter(({ name }) => !this.#local.has(name));
    for (const { name } of tools.filter((tool) => !remote.includes(tool))) {
      warnings.push(`The MCP tool ${name} is left out: one of this worker's own tools has that name.`);
    }
    return { specs: [...this.#local.values(), ...remote].map(specOf), warnings, servers };
  }

  /** Cheap. The tools of MCP servers as they stand now, and a test of whether a name is known to have none behind it. */
  async remoteTools(signal: AbortSignal): Promise<{ specs: ToolSpec[]; isGone(name: string): boolean }> {
    const { tools, unknown } = await this.#mcp.current(signal);
    const remote = new Map(tools.filter(({ name }) => !this.#local.has(name)).map((tool) => [tool.name, tool]));
    const isKnown = (name: string): boolean => name.startsWith('mcp__') && !unknown.some((one) => name.startsWith(one));
    return {
      specs: [...remote.values()].map(specOf),
      isGone: (name) => isKnown(name) && !remote.has(name) && !this.#local.has(name),
    };
  }

  /** Asks no server. */
  findLocal(name: string): RegisteredTool | undefined {
    return this.#local.get(name);
  }

  async find(name: string): Promise<RegisteredTool | undefined> {
    return this.#local.get(name) ?? this.#mcp.find(name);
  }

  close(): Promise<void> {
    return this.#mcp.close();
  }
}

const specs = new WeakMap<RegisteredTool, ToolSpec>();

function specOf(tool: RegisteredTool): ToolSpec {
  const { name, description, parallel } = tool;
  const spec = specs.get(tool) ?? {
    name,
    description,
    parallel,
    inputSchema: tool.inputSchema ?? schemaOf(tool.input),
  };
  specs.set(tool, spec);
  return spec;
}

/** Without what zod adds and the model has no use for: it would be paid for in every request. */
function schemaOf(input: z.ZodType): JsonObject {
  const { $schema: _, ...schema } = z.toJSONSchema(input, {
    io: 'input',
    unrepresentable: 'any',
    override: ({ jsonSchema }) => {
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
    },
  });
  return schema;
}
