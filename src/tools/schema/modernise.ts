/** Rewrites a schema of an older draft, or a sloppy one, so that the meta-schema of draft 2020-12 accepts it. */
import type { JsonObject } from '../../contract/blocks.js';

/** Gives a keyword's value in a valid form, or undefined to leave the keyword out. */
type Repair = (value: unknown) => unknown;

const TYPES = new Map([
  ...['array', 'boolean', 'integer', 'null', 'number', 'object', 'string'].map((name) => [name, name] as const),
  ...Object.entries({ list: 'array', bool: 'boolean', int: 'integer', float: 'number', dict: 'object', str: 'string' }),
]);

const keepIf =
  (test: (value: unknown) => boolean): Repair =>
  (value) =>
    test(value) ? value : undefined;
const eachValue =
  (repair: Repair): Repair =>
  (value) =>
    isObject(value)
      ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key.toWellFormed(), repair(item) ?? []]))
      : undefined;
const names: Repair = (value) => (Array.isArray(value) ? [...new Set(value.filter(isString))] : undefined);
const subschema: Repair = (value) => {
  if (isObject(value)) return toDraft2020(value);
  return typeof value === 'boolean' ? value : toDraft2020({ type: value });
};

const KEYWORDS: [keywords: string, repair: Repair][] = [
  ['type', typeOf],
  ['required', names],
  ['dependentRequired', eachValue(names)],
  ['enum examples', keepIf(Array.isArray)],
  ['$ref $comment title description format pattern contentEncoding contentMediaType', keepIf(isString)],
  ['$anchor $dynamicAnchor', keepIf((value) => isString(value) && /^[A-Za-z_][\w.-]*$/.test(value))],
  ['uniqueItems deprecated readOnly writeOnly', keepIf((value) => typeof value === 'boolean')],
  // Zod gives every integer the safe range, which would be paid for in every request.
  [
    'minimum maximum exclusiveMinimum exclusiveMaximum',
    keepIf((value) => Number.isFinite(value) && Math.abs(Number(value)) !== Number.MAX_SAFE_INTEGER),
  ],
  ['multipleOf', keepIf((value) => Number.isFinite(value) && Number(value) > 0)],
  [
    'minLength maxLength minItems maxItems minProperties maxProperties minContains maxContains',
    keepIf((value) => Number.isInteger(value) && Number(value) >= 0),
  ],
  ['items contains additionalProperties propertyNames unevaluatedItems unevaluatedProperties', subschema],
  ['not if then else contentSchema', (value) => (isObject(value) ? toDraft2020(value) : undefined)],
  [
    'allOf anyOf oneOf prefixItems',
    (value) => (Array.isArray(value) && value.length ? value.map(subschema) : undefined),
  ],
  ['properties patternProperties dependentSchemas $defs definitions', eachValue(subschema)],
  ['$schema $id $vocabulary $dynamicRef $recursiveRef $recursiveAnchor dependencies', () => undefined],
];
const REPAIRS = new Map(KEYWORDS.flatMap(([keywords, repair]) => keywords.split(' ').map((one) => [one, repair])));

/** The caller bounds the depth. Keywords that the draft does not know are kept, as it allows. */
export function toDraft2020(given: JsonObject): JsonObject {
  const schema = { ...given };
  if (Array.isArray(given.items)) {
    Object.assign(schema, { prefixItems: given.items, items: given.additionalItems, additionalItems: undefined });
  }
  if (given.exclusiveMinimum === true) Object.assign(schema, { exclusiveMinimum: given.minimum, minimum: undefined });
  if (given.exclusiveMaximum === true) Object.assign(schema, { exclusiveMaximum: given.maximum, maximum: undefined });
  const marked = Object.entries(isObject(given.properties) ? given.properties : {})
    .filter(([, property]) => isObject(property) && property.required === true)
    .map(([name]) => name);
  if (marked.length > 0) schema.required = [given.required, marked].flat();

  const entries = Object.entries(schema).flatMap(([keyword, value]) => {
    const repair = REPAIRS.get(keyword);
    const repaired = repair && value !== undefined ? repair(value) : value;
    return repaired === undefined ? [] : [[keyword.toWellFormed(), repaired]];
  });
  return Object.fromEntries(entries);
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isString(value: unknown): value is string {
  return typeof value === 'string';
}

/** A name that means nothing could mean anything, so the whole keyword goes. */
function typeOf(value: unknown): unknown {
  const types = [value].flat().map((name) => (isString(name) ? TYPES.get(name.toLowerCase()) : undefined));
  if (types.length === 0 || types.includes(undefined)) return undefined;
  return Array.isArray(value) ? [...new Set(types)] : types[0];
}
