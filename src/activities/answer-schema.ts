/** Holding an answer against the session's JSON Schema. It asks nothing of the endpoint, so it works with any model. */
import type { ValidateFunction } from 'ajv';
import type { JsonObject } from '../contract/blocks.js';
import { clip, messageOf } from '../policy/text.js';

/** Throws if the schema is not one. */
export async function compileSchema(schema: JsonObject): Promise<ValidateFunction> {
  const options = { strict: false, allErrors: true, validateFormats: false, logger: false } as const;
  const { $schema, $async: _, ...rules } = schema;
  if (/draft-0\d/.test(String($schema))) return new (await import('ajv')).Ajv(options).compile(rules);
  return new (await import('ajv/dist/2020.js')).Ajv2020(options).compile(rules);
}

export async function checkAnswer(
  schema: JsonObject,
  text: string,
): Promise<{ output: unknown } | { invalid: string }> {
  let output: unknown;
  try {
    output = JSON.parse(text.trim().replace(/^```\w*\n(.*)```$/s, '$1'));
  } catch (error) {
    return { invalid: `it is not JSON (${clip(messageOf(error), 300)})` };
  }
  const validate = await compileSchema(schema);
  if (validate(output)) return { output };
  const faults = (validate.errors ?? []).map(
    ({ instancePath, message }) => `${instancePath || 'the answer'} ${message}`,
  );
  return { invalid: clip(faults.join('; '), 1000) };
}
