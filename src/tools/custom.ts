/** The operator's own tools. */
import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import { ConfigError } from '../config/loaded.js';
import { messageOf } from '../policy/text.js';
import { defineTool, type ToolDefinition } from './define-tool.js';
import type { Tool } from './tool.js';

export function customTool(definition: ToolDefinition): Tool {
  const { name, description, input, readOnly = false, replaySafe = false } = definition;
  // The API refuses any other schema, and with it every request of every session.
  if (z.toJSONSchema(input, { io: 'input', unrepresentable: 'any' }).type !== 'object') {
    throw new ConfigError(`The input of the tool ${name} must be a z.object().`);
  }
  return {
    name,
    description,
    input,
    replaySafe,
    parallel: readOnly,
    access: () => ({ kind: 'other', readOnly }),
    async run(given, { session: sessionId, workspace, signal, key }) {
      const value = await definition.run(given, {
        sessionId,
        workspace,
        signal,
        idempotencyKey: `${sessionId}/${key}`,
      });
      return { text: typeof value === 'string' ? value : (JSON.stringify(value) ?? '') };
    },
  };
}

/** Takes every export that is a tool, or an array of them. */
export async function loadToolModules(paths: string[]): Promise<ToolDefinition[]> {
  const definitions: ToolDefinition[] = [];
  for (const path of paths) {
    try {
      const exported = Object.values(await import(pathToFileURL(path).href)).flat();
      const tools = [...new Set(exported)].filter(isDefinition).map(defineTool);
      if (tools.length === 0) throw new Error('it exports nothing that was made with defineTool.');
      definitions.push(...tools);
    } catch (error) {
      throw new ConfigError(`toolModules: cannot use ${path}: ${messageOf(error)}`);
    }
  }
  return definitions;
}

/** By shape, since the module may have its own copy of Perdure. */
function isDefinition(value: unknown): value is ToolDefinition {
  const { name, description, input, run } = Object(value);
  return (
    [name, description].every((text) => typeof text === 'string') &&
    typeof run === 'function' &&
    '_zod' in Object(input)
  );
}
