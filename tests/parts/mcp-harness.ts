import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { onTestFinished } from 'vitest';
import { configSchema } from '../../src/config/schema.js';
import { Toolbox } from '../../src/tools/index.js';
import { serve } from '../support/loopback.js';
import { scratch } from '../support/scratch.js';
import { connect } from '../support/scripted-client.js';
import { workspaceThroughJson } from '../support/workspace.js';

/** The protocol's own reference server. */
export const EVERYTHING = fileURLToPath(
  new URL('../../node_modules/@modelcontextprotocol/server-everything/dist/index.js', import.meta.url),
);

export const said = (text: string) => ({ content: [{ type: 'text', text }] });

/** A toolbox, and the calling of its tools as an activity does it. */
export function toolboxWith(settings: object, { definitions = [], files = {}, ...surroundings } = {}) {
  const [config, projectDir] = [configSchema.parse(settings), scratch(files)];
  const toolbox = new Toolbox({ config, projectDir } as never, definitions, { PATH: process.env.PATH }, surroundings);
  onTestFinished(() => toolbox.close());
  const call = {
    session: 's',
    key: 'k',
    workspace: workspaceThroughJson({ config }, projectDir),
    services: { config },
  };
  async function use(name: string, input = {}, signal = new AbortController().signal): Promise<string> {
    const tool = await toolbox.find(name);
    return (await tool.run(await tool.input.parseAsync(input), { ...call, signal })).text;
  }
  return { toolbox, use, call, path: (name: string) => join(projectDir, name) };
}

/** What the scripted endpoint has against a request that offers all the tools. */
export async function rejectionsOf(toolbox: Toolbox): Promise<string[]> {
  const { specs } = await toolbox.list();
  const { ask, endpoint } = await connect();
  await ask({ tools: specs.map(({ name, inputSchema }) => ({ name, input_schema: inputSchema })) });
  return endpoint.rejections;
}

/** An MCP server on HTTP, in raw JSON-RPC. `onCall` gives a result, or answers by itself and gives nothing. */
export async function rawServer(tools: unknown[], onCall = (params, _http) => said(JSON.stringify(params.arguments))) {
  const state = { session: 0, messages: [], refuse: (_headers): number | undefined => undefined };
  const url = await serve(async (request, response) => {
    if (request.method !== 'POST') return response.writeHead(405).end();
    const message = await json(request);
    const { id, method, params } = message;
    const refusal = state.refuse(request.headers);
    if (refusal) return response.writeHead(refusal).end(`No: ${request.headers.authorization}`);
    if (method === 'initialize') state.session++;
    else if (request.headers['mcp-session-id'] !== String(state.session)) return response.writeHead(404).end();
    state.messages.push(message);
    if (id === undefined || !method) return response.writeHead(202).end();

    const serverInfo = { name: 'raw', version: '1' };
    const results = {
      initialize: () => ({ protocolVersion: params.protocolVersion, capabilities: { tools: {} }, serverInfo }),
      'tools/list': () => ({ tools }),
      'tools/call': () => onCall(params, { id, request, response }),
    };
    const result = await results[method]();
    const headers = { 'content-type': 'application/json', 'mcp-session-id': String(state.session) };
    if (result) response.writeHead(200, headers).end(JSON.stringify({ jsonrpc: '2.0', id, result }));
  });
  const received = (method: string) => state.messages.filter((message) => message.method === method);
  return { state, received, entry: { type: 'http', url } };
}

/** The SDK's own server on HTTP, for one session. Each of `tools` takes no input and gives its result. */
export async function sdkServer(tools: Record<string, () => object>) {
  const server = new McpServer({ name: 'sdk', version: '1' });
  for (const [name, run] of Object.entries(tools)) server.registerTool(name, {}, run as never);
  const ended: string[] = [];
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: () => 'the-session',
    onsessionclosed: (id) => void ended.push(id),
  });
  await server.connect(transport);
  onTestFinished(() => server.close());
  const url = await serve((request, response) => transport.handleRequest(request, response));
  return { ended, entry: { type: 'http', url } };
}
