/**
 * The tools of the configured MCP servers, as `mcp__server__tool`. `adapt.ts` makes a tool of each entry that a server
 * lists, and `connection.ts` keeps the server reachable.
 */
import type { LoadedConfig } from '../../config/loaded.js';
import type { McpServerConfig } from '../../config/schema.js';
import type { Environment } from '../../host/secrets.js';
import { messageOf } from '../../policy/text.js';
import type { Tool } from '../tool.js';
import { adaptAll, type Offer, prefixOf } from './adapt.js';
import type { Connection } from './connection.js';

export class McpServers {
  readonly #connections = new Map<string, Promise<Connection>>();
  /** By server, and then by name. */
  readonly #tools = new Map<string, Map<string, Tool>>();

  /** `env` is for child processes. `workerEnv` names the proxies. */
  constructor(
    private readonly loaded: LoadedConfig,
    private readonly env: Record<string, string>,
    private readonly workerEnv: Environment,
  ) {}

  /** A server that cannot be reached costs a warning, not the session. */
  async list(): Promise<Offer> {
    const offers = await Promise.all(
      Object.entries(this.loaded.config.mcpServers).map(([server, config]) =>
        this.#offerOf(server, config).catch(
          (error): Offer => ({ tools: [], warnings: [`The MCP server ${server} is left out: ${messageOf(error)}`] }),
        ),
      ),
    );
    const warnings = offers.flatMap((offer) => offer.warnings);
    const tools = new Map<string, Tool>();
    for (const tool of offers.flatMap((offer) => offer.tools)) {
      if (tools.has(tool.name)) warnings.push(`Two MCP servers give ${tool.name}. The first is left out: rename one.`);
      tools.set(tool.name, tool);
    }
    return { tools: [...tools.values()], warnings };
  }

  /** Throws if the tool's server cannot be reached. */
  async find(name: string): Promise<Tool | undefined> {
    const failures: unknown[] = [];
    // From the end, since the later server wins a name in `list`.
    for (const [server, config] of Object.entries(this.loaded.config.mcpServers).reverse()) {
      if (!name.startsWith(prefixOf(server))) continue;
      // After a restart, a session calls tools that this worker has not listed yet.
      if (!this.#tools.get(server)?.has(name))
        await this.#offerOf(server, config).catch((error) => failures.push(error));
      const tool = this.#tools.get(server)?.get(name);
      if (tool) return tool;
    }
    if (failures.length > 0) throw failures[0];
    return undefined;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#connections.values()].map(async (connection) => (await connection).close()));
  }

  async #offerOf(server: string, config: McpServerConfig): Promise<Offer> {
    const place = { cwd: this.loaded.projectDir, env: this.env, workerEnv: this.workerEnv };
    // The SDK is slow to load, and most workers have no server.
    const opening =
      this.#connections.get(server) ??
      import('./connection.js').then(({ Connection }) => new Connection(server, config, place));
    this.#connections.set(server, opening);
    const connection = await opening;
    const { entries, whole } = await connection.listTools();
    const offer = adaptAll(server, entries, connection);
    if (!whole) offer.warnings.push(`The MCP server ${server} lists pages without end, so tools may be missing.`);
    this.#tools.set(server, new Map(offer.tools.map((tool) => [tool.name, tool])));
    return offer;
  }
}
