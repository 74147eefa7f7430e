// An MCP server on stdio, built with the official SDK, whose tool `toggle` adds and removes the tool `double`.
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { z } from 'zod';

const server = new McpServer({ name: 'changing', version: '1' }, { instructions: process.argv[2] });
const said = (text) => ({ content: [{ type: 'text', text }] });

let extras = [];
server.registerTool('toggle', {}, () => {
  for (const tool of extras) tool.remove();
  const add = (name) => server.registerTool(name, { inputSchema: { n: z.number() } }, ({ n }) => said(`${2 * n}`));
  extras = extras.length > 0 ? [] : ['double', 'denied'].map(add);
  return said('Toggled.');
});
await server.connect(new StdioServerTransport());
