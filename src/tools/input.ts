/** What tools do about input that may not mean what the model intended: an unknown field, or a masked secret. */
import { z } from 'zod';
import type { JsonObject } from '../contract/blocks.js';
import { clip } from '../policy/text.js';
import { MASK } from '../secrets/index.js';
import type { ToolOutput } from './tool.js';

/**
 * The input of a tool that changes things. An unknown field may have been meant to change what the call does, so it is
 * refused. `tolerated` names Claude Code's fields that models send by habit: they are dropped, and never advertised.
 */
export function strictInput<Shape extends z.ZodRawShape>(
  shape: Shape,
  tolerated: string[] = [],
): z.ZodType<z.output<z.ZodObject<Shape, z.core.$strict>>> {
  const strict = z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? `it has no field ${named(issue.keys)}, so nothing was done. Its fields are ${Object.keys(shape).join(', ')}.`
        : undefined,
  });
  // The refusal says what `additionalProperties` would, and is not paid for in every request.
  return z.preprocess((given) => without(given, tolerated), strict.meta({ additionalProperties: undefined }));
}

/** Drops unknown fields from a resumed call. An older release may have begun it, so it is too late to refuse it. */
export async function withoutUnknownFields(schema: z.ZodType, input: JsonObject): Promise<unknown> {
  const issues = (await schema.safeParseAsync(input)).error?.issues ?? [];
  const unknown = issues.flatMap((issue) => (issue.code === 'unrecognized_keys' ? issue.keys : []));
  return without(input, unknown);
}

/** A tool that only looks runs all the same, but its result may not be what was asked for. */
export function ignoredFieldNotes(tool: { name: string; input: z.ZodType }, input: JsonObject): string[] {
  if (!(tool.input instanceof z.ZodObject) || tool.input.def.catchall) return [];
  const { shape } = tool.input;
  const ignored = Object.keys(input).filter((field) => !Object.hasOwn(shape, field));
  return ignored.length > 0 ? [`[${tool.name} has no field ${named(ignored)}, and ignored it.]`] : [];
}

function named(fields: string[]): string {
  return clip(fields.map((field) => JSON.stringify(field)).join(' or '), 150);
}

function without(given: unknown, fields: string[]): unknown {
  if (given?.constructor !== Object) return given;
  return Object.fromEntries(Object.entries(given).filter(([field]) => !fields.includes(field)));
}

const NOTE = `[${MASK} in this call was used as it stands, not as any secret that it hid from you.]`;

/** A model that copies `[redacted]` from a result into a call may believe that the secret goes with it. */
export function withMaskNote(output: ToolOutput, input: unknown): ToolOutput {
  return holdsMask(input) ? { ...output, text: `${output.text}\n${NOTE}` } : output;
}

/** An operator's schema may have turned the input into anything, so it is not assumed to be JSON. */
function holdsMask(value: unknown, seen = new Set<object>()): boolean {
  if (typeof value === 'string') return value.includes(MASK);
  if (typeof value !== 'object' || value === null || seen.has(value)) return false;
  seen.add(value);
  return Object.values(value).some((item) => holdsMask(item, seen));
}
