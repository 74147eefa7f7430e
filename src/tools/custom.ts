/**
 * Makes a `Tool` of each of the operator's definitions: those written with `define.ts`, and the config's `temporalTools`.
 */

import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import { ConfigError } from '../config/loaded.js';
import type { Config } from '../config/schema.js';
import { isObject, type JsonObject } from '../contract/blocks.js';
import { encodedBytes, grouped, messageOf } from '../policy/text.js';
import {
  activityTool,
  defineTool,
  type StandardSchema,
  type TemporalToolDefinition,
  type ToolDefinition,
  type Validation,
  workflowTool,
} from './define.js';
import { withMaskNote } from './input.js';
import { type FittedSchema, faultsAgainst, fitSchema, problemOfSchema, resolveRef } from './schema.js';
import type { ParkingTool, Tool } from './tool.js';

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

type Path = (string | number)[];

/**
 * Finds the fields of an input that its parser threw away without a word.
 * A field counts if `parsed` lacks it and `root` does not declare it. A declared one may have been transformed.
 */
function droppedFields(given: JsonObject, parsed: unknown, root: JsonObject): Path[] {
  const walk = (value: unknown, kept: unknown, schemas: unknown[], path: Path): Path[] => {
    const shapes = shapesFor(value, schemas, root);
    if (Array.isArray(value)) {
      return value.flatMap((item, index) => {
        const items = shapes.map(
          (shape) => Object(shape.prefixItems)[index] ?? Object(shape.items)[index] ?? shape.items,
        );
        return walk(item, Object(kept)[index], items, [...path, index]);
      });
    }
    if (!isObject(value) || !shapes.some((shape) => shape.properties || shape.additionalProperties)) return [];
    return Object.entries(value).flatMap(([key, field]) => {
      const declared = shapes.flatMap(({ properties, additionalProperties, patternProperties }) =>
        Object.hasOwn(Object(properties), key)
          ? [Object(properties)[key]]
          : additionalProperties || (patternProperties ? true : []),
      );
      if (declared.length > 0) return walk(field, Object(kept)[key], declared, [...path, key]);
      return Object.hasOwn(Object(kept), key) ? [] : [[...path, key]];
    });
  };
  return walk(given, parsed, [root], []);
}

/** The schemas and all their branches, but for those whose constants, as in a tagged union, rule the value out. */
function shapesFor(value: unknown, schemas: unknown[], root: JsonObject): JsonObject[] {
  const fits = ({ properties }: JsonObject): boolean =>
    Object.entries(Object(properties)).every(([key, property]) => {
      const [wanted, found] = [Object(property).const, Object(value)[key]];
      return wanted === undefined || found === undefined || wanted === found;
    });
  const shapes = new Set(schemas.filter(isObject));
  for (const { $ref, allOf, anyOf, oneOf } of shapes) {
    for (const branch of [resolveRef(root, $ref), allOf, anyOf, oneOf].flat()) {
      if (isObject(branch) && fits(branch)) shapes.add(branch);
    }
  }
  return [...shapes];
}

/** The input enters history twice, and ten calls may be scheduled in one workflow task. */
const LARGEST_INPUT = 256_000;

export function isTemporalTool(definition: ToolDefinition): definition is TemporalToolDefinition {
  return 'scheduled' in definition;
}

/**
 * The operator's activities and workflows as tools. `define.ts` is what users write against. A call is checked and
 * authorised as any other, and then parked while the session's own workflow schedules the work.
 */
export function temporalTool(definition: TemporalToolDefinition): ParkingTool {
  const { run: _, replaySafe: __, ...described } = customTool(definition);
  return {
    ...described,
    park(input, { key }) {
      if (encodedBytes(input) > LARGEST_INPUT)
        throw new Error(`The input may have ${grouped(LARGEST_INPUT)} bytes at most.`);
      return { kind: 'schedule', target: definition.scheduled, input, id: key };
    },
    resume: (_input, { returned }) => returned && { outcome: returned.failed ? 'error' : 'done', text: returned.text },
  };
}

/** Those that the config declares, with a JSON Schema in place of a library's. */
export function configuredTemporalTools({ temporalTools }: Config): ToolDefinition[] {
  return Object.entries(temporalTools).map(([name, declared]) => {
    const common = { name, input: standardSchemaOf(declared.inputSchema) };
    try {
      return 'activityType' in declared
        ? activityTool({ ...declared, ...common } as never)
        : workflowTool({ ...declared, ...common } as never);
    } catch (error) {
      throw new ConfigError(`temporalTools.${name}: ${messageOf(error)}`);
    }
  });
}

/** A schema that cannot be compiled would otherwise show only as an error at each call. */
export async function checkConfiguredSchemas({ temporalTools }: Config): Promise<void> {
  for (const [name, { inputSchema }] of Object.entries(temporalTools)) {
    const problem = await problemOfSchema(inputSchema);
    if (problem) throw new ConfigError(`temporalTools.${name}.inputSchema: ${problem}`);
  }
}

function standardSchemaOf(schema: JsonObject): StandardSchema {
  const validate: StandardSchema['~standard']['validate'] = async (value) => {
    const faults = await faultsAgainst(schema, value, 'the input');
    return faults.length === 0 ? { value } : { issues: faults.map((message) => ({ message })) };
  };
  return { '~standard': { vendor: 'perdure', validate } };
}
