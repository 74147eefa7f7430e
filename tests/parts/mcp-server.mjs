// An MCP server on stdio, built with the official SDK. Its count shows whether it has been restarted.
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';

const server = new McpServer({ name: 'counter', version: '1' });
const tool = (name, run) =>
  server.registerTool(name, {}, async (extra) => ({ content: [{ type: 'text', text: String(await run(extra)) }] }));

let count = 0;
let cancelled = 0;
tool('count', () => `${++count}, ${cancelled} cancelled`);
tool('hang', ({ signal }) => new Promise(() => signal.addEventListener('abort', () => cancelled++)));
tool('flood', () => 'x'.repeat(33 * 2 ** 20));
tool('freeze', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
tool('die', () => process.exit(1));

console.log('A log line among the messages.');
await server.connect(new StdioServerTransport());
