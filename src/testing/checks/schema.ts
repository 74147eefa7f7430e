import { reject } from '../errors.js';
import { isObject } from '../wire.js';

type Schema = Record<string, unknown>;
type Test = (value: unknown) => boolean;

const PROPERTY_KEY = /^[a-zA-Z0-9_.-]{1,64}$/;
const TYPES: unknown[] = ['array', 'boolean', 'integer', 'null', 'number', 'object', 'string'];

const isString: Test = (value) => typeof value === 'string';
const isSetOf =
  (test: Test): Test =>
  (value) =>
    Array.isArray(value) && value.every(test) && new Set(value).size === value.length;
const isType: Test = (value) => TYPES.includes(value);

/** What the meta-schema of draft 2020-12 asks of each keyword. It allows any other keyword. */
const KEYWORDS: [names: string, test: Test][] = [
  ['type', (value) => isType(value) || (isSetOf(isType)(value) && String(value) !== '')],
  ['required', isSetOf(isString)],
  ['enum examples', Array.isArray],
  ['$ref $id $schema $comment title description format pattern', isString],
  ['uniqueItems deprecated readOnly writeOnly', (value) => typeof value === 'boolean'],
  ['minimum maximum exclusiveMinimum exclusiveMaximum', (value) => typeof value === 'number'],
  ['multipleOf', (value) => typeof value === 'number' && value > 0],
  [
    'minLength maxLength minItems maxItems minProperties maxProperties minContains maxContains',
    (value) => Number.isInteger(value) && Number(value) >= 0,
  ],
  [
    'items contains additionalProperties propertyNames unevaluatedItems unevaluatedProperties not if then else',
    isSchema,
  ],
  ['allOf anyOf oneOf prefixItems', (value) => Array.isArray(value) && value.length > 0 && value.every(isSchema)],
  [
    'properties patternProperties dependentSchemas $defs definitions',
    (value) => isObject(value) && Object.values(value as Schema).every(isSchema),
  ],
];
const TESTS = new Map(KEYWORDS.flatMap(([names, test]) => names.split(' ').map((name) => [name, test] as const)));

/** Checks a tool's `input_schema`, which `path` names. The rule for property keys holds at the top level only. */
export function checkSchema(schema: Schema, path: string): void {
  if (schema.oneOf || schema.allOf || schema.anyOf) {
    reject(`${path}: input_schema does not support oneOf, allOf, or anyOf at the top level`);
  }
  if (schema.type === undefined) reject(`${path}.type: Field required`);
  if (schema.type !== 'object') reject(`${path}.type: Input should be 'object'`);
  if (!isSchema(schema)) reject(`${path}: JSON schema is invalid. It must match JSON Schema draft 2020-12`);
  if (!Object.keys(schema.properties ?? {}).every((key) => PROPERTY_KEY.test(key))) {
    reject(`${path}.properties: Property keys should match pattern '${PROPERTY_KEY.source}'`);
  }
}

function isSchema(value: unknown): boolean {
  if (typeof value === 'boolean') return true;
  return isObject(value) && Object.entries(value as Schema).every(([name, item]) => TESTS.get(name)?.(item) ?? true);
}
