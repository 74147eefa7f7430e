/** JSON Schema validation. A schema can make this take any time, so it is called only through `inThread`. */
import { Ajv, type ValidateFunction } from 'ajv';
import { Ajv2020 } from 'ajv/dist/2020.js';
import type { JsonObject } from '../contract/blocks.js';
import { messageOf } from '../policy/text.js';

const MOST_FAULTS = 50;

/** Why this is not a schema, if it is not. */
export function compileProblem(schema: JsonObject): string | undefined {
  try {
    compile(schema);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** Empty if the value is valid. */
export function faultsIn(value: unknown, schema: JsonObject, name: string): string[] {
  const validate = compile(schema);
  const errors = validate(value) ? [] : (validate.errors ?? []);
  return errors.slice(0, MOST_FAULTS).map(({ instancePath, message }) => `${instancePath || name} ${message}`);
}

function compile({ $schema, $async: _, ...rules }: JsonObject): ValidateFunction {
  const options = { strict: false, allErrors: true, validateFormats: false, logger: false } as const;
  return (/draft-0\d/.test(String($schema)) ? new Ajv(options) : new Ajv2020(options)).compile(rules);
}
