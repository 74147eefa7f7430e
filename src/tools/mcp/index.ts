/**
 * The tools of the configured MCP servers, as `mcp__server__tool`. `connection.ts` keeps a server reachable over one of
 * `transports.ts`, and `result.ts` turns its answers into results.
 */

import { createHash } from 'node:crypto';
import { z } from 'zod';
import { ConfigError, type LoadedConfig } from '../../config/loaded.js';
import type { McpServerConfig } from '../../config/schema.js';
import { clip, encodedBytes, grouped, messageOf, oneLine } from '../../policy/text.js';
import { type Environment, redactDeep } from '../../secrets/index.js';
import { withMaskNote } from '../input.js';
import { fitSchema } from '../schema.js';
import type { Tool } from '../tool.js';
import type { Connection, Place } from './connection.js';
import { outputOf } from './result.js';

/** Instructions go with every request, and no compaction shrinks them. */
const LONGEST_INSTRUCTIONS = 10_000;

/** What one server offered when it was last asked. */
export interface ServerOffer extends Offer {
  server: string;
  instructions?: string;
}

export class McpServers {
  readonly #connections = new Map<string, Promise<Connection>>();
  readonly #offers = new Map<string, ServerOffer>();
  readonly #servers: [name: string, config: McpServerConfig][];
  readonly #place: Place;

  /** `env` is for child processes. `workerEnv` names the proxies and the time limits. */
  constructor({ config, projectDir }: LoadedConfig, env: Record<string, string>, workerEnv: Environment) {
    this.#servers = Object.entries(config.mcpServers);
    const limit = (name: string): number | undefined =>
      this.#servers.length > 0 ? secondsIn(workerEnv, name) : undefined;
    const limits = { startSeconds: limit('MCP_TIMEOUT'), callSeconds: limit('MCP_TOOL_TIMEOUT') };
    this.#place = { cwd: projectDir, env, workerEnv, ...limits };
  }

  /** A server that cannot be reached costs a warning, not the session. */
  async list(): Promise<Offer & { servers: ServerOffer[] }> {
    const servers = await Promise.all(
      this.#servers.map(([server, config]) =>
        this.#offerOf(server, config).catch((error): ServerOffer => {
          return { server, tools: [], warnings: [`The MCP server ${server} is left out: ${messageOf(error)}`] };
        }),
      ),
    );
    const warnings = servers.flatMap((offer) => offer.warnings);
    const tools = new Map<string, Tool>();
    for (const tool of servers.flatMap((offer) => offer.tools)) {
      if (tools.has(tool.name)) warnings.push(`Two MCP servers give ${tool.name}. The first is left out: rename one.`);
      tools.set(tool.name, tool);
    }
    return { tools: [...tools.values()], warnings, servers };
  }

  /**
   * What the servers offer now, as far as this worker knows. It starts none, and asks only those that have announced a
   * change. `unknown` has the name prefixes of the servers that have never answered this worker.
   */
  async current(signal: AbortSignal): Promise<{ tools: Tool[]; unknown: string[] }> {
    await Promise.all(
      this.#servers.map(async ([server, config]) => {
        const isStale = (await this.#connections.get(server))?.listIsStale;
        // If it fails, the last list stands.
        if (isStale) await this.#offerOf(server, config, signal).catch(() => {});
      }),
    );
    return {
      tools: this.#servers.flatMap(([server]) => this.#offers.get(server)?.tools ?? []),
      unknown: this.#servers.flatMap(([server]) => (this.#offers.has(server) ? [] : prefixOf(server))),
    };
  }

  /** Throws if the tool's server cannot be reached. */
  async find(name: string): Promise<Tool | undefined> {
    const failures: unknown[] = [];
    // From the end, since the later server wins a name in `list`.
    for (const [server, config] of this.#servers.toReversed()) {
      if (!name.startsWith(prefixOf(server))) continue;
      const listed = (): Tool | undefined => this.#offers.get(server)?.tools.find((tool) => tool.name === name);
      // After a restart, a session calls tools that this worker has not listed yet.
      if (!listed()) await this.#offerOf(server, config).catch((error) => failures.push(error));
      const tool = listed();
      if (tool) return tool;
    }
    if (failures.length > 0) throw failures[0];
    return undefined;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#connections.values()].map(async (connection) => (await connection).close()));
  }

  async #offerOf(server: string, config: McpServerConfig, signal?: AbortSignal): Promise<ServerOffer> {
    // The SDK is slow to load, and most workers have no server.
    const opening =
      this.#connections.get(server) ??
      import('./connection.js').then(({ Connection }) => new Connection(server, config, this.#place));
    this.#connections.set(server, opening);
    const connection = await opening;
    const { entries, whole } = await connection.listTools(signal);
    const { tools, warnings } = adaptAll(server, entries, connection);
    if (!whole) warnings.push(`The MCP server ${server} lists pages without end, so tools may be missing.`);
    const instructions = connection.redact(connection.instructions ?? '').trim();
    if (instructions.length > LONGEST_INSTRUCTIONS) {
      warnings.push(
        `The instructions of the MCP server ${server} are cut at ${grouped(LONGEST_INSTRUCTIONS)} characters.`,
      );
    }
    const offer = { server, tools, warnings, instructions: clip(instructions, LONGEST_INSTRUCTIONS) };
    this.#offers.set(server, offer);
    return offer;
  }
}

/** Claude Code's variables count in milliseconds. */
function secondsIn(env: Environment, name: string): number | undefined {
  const text = env[name]?.trim();
  if (!text) return undefined;
  if (/^0*[1-9]\d*$/.test(text)) return Number(text) / 1000;
  throw new ConfigError(`${name}: expected milliseconds, as a positive whole number, found ${JSON.stringify(text)}`);
}

/** The limit on a tool's name that every endpoint accepts. */
const LONGEST_NAME = 64;
const STEM_LENGTH = LONGEST_NAME - 9;
const LONGEST_DESCRIPTION = 4000;
/** Definitions go with every request, and no compaction shrinks them. */
const MOST_BYTES = 500_000;
const MOST_NAMED = 10;

const listedTool = z.object({
  name: z.string().min(1),
  description: z.string().optional().catch(undefined),
  inputSchema: z.unknown().optional(),
  annotations: z.object({ readOnlyHint: z.boolean() }).catch({ readOnlyHint: false }),
});

interface Offer {
  tools: Tool[];
  warnings: string[];
}

/** Turns the entries of a server's list into tools, one by one, so that a bad entry costs only itself. */
function adaptAll(server: string, entries: unknown[], connection: Connection): Offer {
  const listed = entries.flatMap((entry) => listedTool.safeParse(entry).data ?? []);
  const problems = listed.length < entries.length ? ['each that has no name'] : [];
  const unique = [...new Map(listed.map((entry) => [entry.name, entry])).values()];
  // Where names differ only in what the API forbids, the last one keeps the plain name.
  const owners = new Map(unique.map(({ name }) => [toolName(server, name), name]));
  const tools: Tool[] = [];
  let bytes = 0;
  for (const entry of unique) {
    try {
      if (bytes > MOST_BYTES) throw new Error(`those before it take over ${grouped(MOST_BYTES)} bytes`);
      const plainName = toolName(server, entry.name);
      const name = owners.get(plainName) === entry.name ? plainName : hashedName(server, entry.name);
      const tool = adapt(server, name, entry, connection);
      bytes += encodedBytes([tool.name, tool.description, tool.inputSchema]);
      tools.push(tool);
    } catch (error) {
      problems.push(`${oneLine(entry.name, 100)} (${messageOf(error)})`);
    }
  }
  if (problems.length === 0) return { tools, warnings: [] };
  const more = problems.length > MOST_NAMED ? [`and ${problems.length - MOST_NAMED} more`] : [];
  const named = [...problems.slice(0, MOST_NAMED), ...more].join(', ');
  return { tools, warnings: [`These tools of the MCP server ${server} are left out: ${named}.`] };
}

/** How the name of each of a server's tools begins. */
function prefixOf(server: string): string {
  return plain(`mcp__${server}__`).slice(0, STEM_LENGTH);
}

function adapt(
  server: string,
  name: string,
  entry: z.output<typeof listedTool>,
  connection: Connection,
): Tool<Record<string, unknown>> {
  const redact = (text: string): string => connection.redact(text);
  const { schema, restore } = fitSchema(entry.inputSchema);
  const { readOnlyHint: readOnly } = entry.annotations;
  return {
    name,
    description: clip(redact(entry.description || entry.name), LONGEST_DESCRIPTION),
    // The server checks the input itself.
    input: z.record(z.string(), z.unknown()),
    inputSchema: redactDeep(schema, redact),
    parallel: readOnly,
    replaySafe: readOnly,
    // `readOnlyHint` is only the server's claim, so it does not waive an approval.
    access: () => ({ kind: 'other', readOnly: false }),
    async run(input, call) {
      try {
        const output = await outputOf(await connection.call(entry.name, restore(input), call.signal), call);
        return withMaskNote({ ...output, text: redact(output.text) }, input);
      } catch (error) {
        throw new Error(`The MCP server ${server} gave no result: ${messageOf(error)}`);
      }
    },
  };
}

function toolName(server: string, tool: string): string {
  const name = `mcp__${server}__${tool}`;
  return name.length <= LONGEST_NAME ? plain(name) : hashedName(server, tool);
}

function hashedName(server: string, tool: string): string {
  const name = `mcp__${server}__${tool}`;
  return `${plain(name).slice(0, STEM_LENGTH)}_${createHash('sha256').update(name).digest('hex').slice(0, 8)}`;
}

function plain(name: string): string {
  return name.replace(/[^\w-]/g, '_');
}
