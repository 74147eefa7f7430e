/** The operator's own tools. `define-tool.ts` is what users write against, and this file makes a `Tool` of it. */
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import { ConfigError } from '../../config/loaded.js';
import type { JsonObject } from '../../contract/blocks.js';
import { messageOf } from '../../policy/text.js';
import { type FittedSchema, fitSchema } from '../schema/index.js';
import { withMaskNote } from '../schema/mask-note.js';
import type { Tool } from '../tool.js';
import { defineTool, type StandardSchema, type ToolDefinition, type Validation } from './define-tool.js';
import { droppedFields } from './dropped-fields.js';

export function customTool(definition: ToolDefinition): Tool {
  const { name, description, readOnly = false, replaySafe = false } = definition;
  const schemas = schemasOf(definition);
  return {
    name,
    description,
    input: parserOf(definition, schemas),
    inputSchema: schemas.schema,
    replaySafe,
    parallel: readOnly,
    access: () => ({ kind: 'other', readOnly }),
    async run(given, { session: sessionId, workspace, signal, key }) {
      const value = await definition.run(given, {
        sessionId,
        workspace: workspace.path,
        signal,
        idempotencyKey: `${sessionId}/${key}`,
      });
      return withMaskNote({ text: typeof value === 'string' ? value : (JSON.stringify(value) ?? '') }, given);
    },
  };
}

interface Schemas extends FittedSchema {
  /** Before it was fitted to the API. */
  declared: JsonObject;
}

/** A schema that the API refuses would fail every request of every session, so it stops the worker's start instead. */
function schemasOf({ name, input, inputSchema }: ToolDefinition): Schemas {
  try {
    if (!('~standard' in Object(input))) throw new Error('its input is no Standard Schema');
    const declared = (inputSchema ?? jsonSchemaOf(input)) as JsonObject;
    return { declared, ...fitSchema(declared) };
  } catch (error) {
    throw new ConfigError(`The input of the tool ${name} must be a z.object(), or the like: ${messageOf(error)}.`);
  }
}

function jsonSchemaOf(input: StandardSchema): unknown {
  const { vendor, jsonSchema } = input['~standard'] as {
    vendor: string;
    jsonSchema?: { input(options: object): unknown };
  };
  const libraryOptions = { unrepresentable: 'any' } as const;
  if (jsonSchema) return jsonSchema.input({ target: 'draft-2020-12', libraryOptions });
  if ('_zod' in input) {
    return z.toJSONSchema(input as z.ZodType, {
      ...libraryOptions,
      io: 'input',
      // An older copy of zod 4 keeps descriptions in a registry of its own.
      override: ({ zodSchema, jsonSchema: made }) => Object.assign(made, (zodSchema as { meta?(): object }).meta?.()),
    });
  }
  if (vendor !== 'zod') throw new Error(`${vendor} makes no JSON Schema of it, so give one as inputSchema`);
  // The MCP SDK has the converter for zod 3. It is loaded only now, since it is slow to load.
  const load = createRequire(import.meta.url);
  return load('@modelcontextprotocol/sdk/server/zod-json-schema-compat.js').toJsonSchemaCompat(input);
}

/** Puts the operator's schema behind one of ours. It is asynchronous only if theirs is. */
function parserOf({ input, readOnly }: ToolDefinition, { declared, restore }: Schemas): z.ZodType {
  return z.record(z.string(), z.unknown()).transform((sent, context) => {
    const given = restore(sent);
    const refuse = (message: string, path: PropertyKey[] = []): void =>
      context.addIssue({ code: 'custom', message, path });
    const accept = ({ value, issues }: Validation): unknown => {
      for (const { message, path = [] } of issues ?? []) {
        refuse(
          message,
          path.map((step) => (typeof step === 'object' ? step.key : step)),
        );
      }
      // The model may have meant the field to limit what the call changes.
      for (const path of issues || readOnly ? [] : droppedFields(given, value, declared)) {
        refuse('this tool has no such field', path);
      }
      return value;
    };
    const fail = (error: unknown): void => refuse(messageOf(error));
    try {
      const result = input['~standard'].validate(given);
      return result instanceof Promise ? result.then(accept).catch(fail) : accept(result);
    } catch (error) {
      return fail(error);
    }
  });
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
    '~standard' in Object(input)
  );
}
