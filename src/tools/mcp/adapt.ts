/** Turns the entries of a server's list into tools, one by one, so that a bad entry costs only itself. */
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { clip, encodedBytes, grouped, messageOf, oneLine } from '../../policy/text.js';
import { redactDeep } from '../../secrets/index.js';
import { fitSchema } from '../schema/index.js';
import { withMaskNote } from '../schema/mask-note.js';
import type { Tool } from '../tool.js';
import type { Connection } from './connection.js';
import { outputOf } from './result.js';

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

export interface Offer {
  tools: Tool[];
  warnings: string[];
}

export function adaptAll(server: string, entries: unknown[], connection: Connection): Offer {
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
export function prefixOf(server: string): string {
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
    // A server's own word does not waive an approval.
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
