/** Other people's JSON Schemas: fitting one for the API, which refuses a request over a bad one, and validating. */

import { unescape as percentDecoded } from 'node:querystring';
import { isObject, type JsonObject } from '../contract/blocks.js';
import type { compileProblem, faultsIn } from '../json-schema/validate.js';
import { encodedBytes, grouped } from '../policy/text.js';
import { inThread } from '../system/thread.js';

const MOST_BYTES = 100_000;
const MOST_DEPTH = 64;
/** Bounds the work on branches that refer to each other. */
const MOST_BRANCHES = 1000;
const LONGEST_KEY = 64;
/** The API's rule for the names of top-level properties. */
const KEY = /^[\w.-]{1,64}$/;

export interface FittedSchema {
  schema: JsonObject;
  /** Gives renamed properties their own names again. */
  restore(input: JsonObject): JsonObject;
}

/** Throws the reason if there is no fit. The result only guides the model: the tool still checks its own input. */
export function fitSchema(given: unknown): FittedSchema {
  const whole = given ?? {};
  if (!isObject(whole)) throw new Error('its input schema is not an object');
  if (isDeeperThan(MOST_DEPTH, whole)) throw new Error(`its input schema is more than ${MOST_DEPTH} levels deep`);
  if (encodedBytes(whole) > MOST_BYTES) throw new Error(`its input schema is over ${grouped(MOST_BYTES)} bytes`);

  const root = toDraft2020(whole);
  const { type, properties, required, ...rest } = flatten(root, root, { left: MOST_BRANCHES }, []);
  if (!takesObject(type)) throw new Error('its input is not an object');
  const names = keysFor([...Object.keys(properties), ...required]);
  const originals = new Map([...names].map(([original, key]) => [key, original]));
  const schema = {
    type: 'object',
    properties: renamed(properties, names),
    ...(required.length > 0 && { required: required.map((name) => names.get(name) ?? name) }),
    ...rest,
  };
  return { schema: withRefsRenamed(schema, names), restore: (input) => renamed(input, originals) };
}

/** What a reference such as `#/$defs/Name` points at. */
export function resolveRef(root: JsonObject, ref: unknown): unknown {
  if (typeof ref !== 'string' || !/^#(\/|$)/.test(ref)) return undefined;
  const steps = ref.split('/').slice(1);
  return steps.reduce<unknown>((at, step) => Object(at)[step.replaceAll('~1', '/').replaceAll('~0', '~')], root);
}

type Flat = JsonObject & { properties: JsonObject; required: string[] };

/** The API allows no branches at the top, so their properties are gathered into one object. */
function flatten(schema: JsonObject, root: JsonObject, budget: { left: number }, above: JsonObject[]): Flat {
  if (--budget.left < 0) throw new Error(`its input schema has more than ${grouped(MOST_BRANCHES)} branches`);
  const { $ref, allOf, anyOf, oneOf, properties = {}, required = [], ...rest } = schema;
  const path = [...above, schema];
  const flat = (...lists: unknown[]): Flat[] =>
    lists
      .flat()
      .filter(isObject)
      .filter((branch) => !path.includes(branch))
      .map((branch) => flatten(toDraft2020(branch), root, budget, [...path, branch]));
  const all = [{ properties, required } as Flat, ...flat(resolveRef(root, $ref), allOf)];
  const alternatives = flat(anyOf, oneOf);
  const some = alternatives.filter(({ type }) => takesObject(type));

  const variants = new Map<string, Map<string, unknown>>();
  for (const [name, property] of some.flatMap((branch) => Object.entries(branch.properties))) {
    variants.set(name, (variants.get(name) ?? new Map()).set(JSON.stringify(property), property));
  }
  const either = [...variants].map(([name, found]) => {
    const forms = [...found.values()];
    return [name, forms.length === 1 ? forms[0] : { anyOf: forms }];
  });
  const always = some[0]?.required.filter((name) => some.every((branch) => branch.required.includes(name))) ?? [];
  return {
    type: all.find(({ type }) => type !== undefined)?.type ?? (some[0] ?? alternatives[0])?.type,
    ...rest,
    properties: Object.fromEntries([...either, ...all.toReversed().flatMap((one) => Object.entries(one.properties))]),
    required: [...new Set([...all.flatMap((branch) => branch.required), ...always])],
  };
}

function takesObject(type: unknown): boolean {
  return type === undefined || [type].flat().includes('object');
}

/** A key for each name that the API would refuse. It is the same on every worker, and never another property's. */
function keysFor(names: string[]): Map<string, string> {
  const taken = new Set(names);
  const keys = new Map<string, string>();
  for (const name of [...taken].filter((candidate) => !KEY.test(candidate))) {
    const stem = name.replace(/[^\w.-]+/g, '_').replace(/^_|_$/g, '') || 'field';
    let key = stem.slice(0, LONGEST_KEY);
    for (let n = keys.size + 2; taken.has(key); n++) key = `${stem.slice(0, LONGEST_KEY - 8)}_${n}`;
    taken.add(key);
    keys.set(name, key);
  }
  return keys;
}

function renamed(object: JsonObject, names: Map<string, string>): JsonObject {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [names.get(name) ?? name, value]));
}

/** A reference into a property follows it to its new name. */
function withRefsRenamed(schema: JsonObject, names: Map<string, string>): JsonObject {
  if (names.size === 0) return schema;
  const follow = (whole: string, step: string): string => {
    const key = names.get(percentDecoded(step).replaceAll('~1', '/').replaceAll('~0', '~'));
    return key ? `#/properties/${key}` : whole;
  };
  return JSON.parse(JSON.stringify(schema), (keyword, value) =>
    keyword === '$ref' && typeof value === 'string' ? value.replace(/^#\/properties\/([^/]+)/, follow) : value,
  );
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth === 0 || Object.values(value).some((item) => isDeeperThan(depth - 1, item));
}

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
const nameList: Repair = (value) => (Array.isArray(value) ? [...new Set(value.filter(isString))] : undefined);
const subschema: Repair = (value) => {
  if (isObject(value)) return toDraft2020(value);
  return typeof value === 'boolean' ? value : toDraft2020({ type: value });
};

const KEYWORDS: [keywords: string, repair: Repair][] = [
  ['type', typeOf],
  ['required', nameList],
  ['dependentRequired', eachValue(nameList)],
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

/**
 * Rewrites a schema of an older draft, or a sloppy one, so that the meta-schema of draft 2020-12 accepts it.
 * The caller bounds the depth. Keywords that the draft does not know are kept, as it allows.
 */
function toDraft2020(given: JsonObject): JsonObject {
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

function isString(value: unknown): value is string {
  return typeof value === 'string';
}

/** An unknown type name could stand for any type, so the whole keyword is dropped. */
function typeOf(value: unknown): unknown {
  const types = [value].flat().map((name) => (isString(name) ? TYPES.get(name.toLowerCase()) : undefined));
  if (types.length === 0 || types.includes(undefined)) return undefined;
  return Array.isArray(value) ? [...new Set(types)] : types[0];
}

/** A megabyte of JSON takes a few milliseconds, so the limit stops only a pattern that backtracks. */
export const VALIDATOR = { module: 'json-schema/validate.js', seconds: 5 };

/** Why this is not a JSON Schema, if it is not. Throws `TooSlow`. */
export function problemOfSchema(schema: JsonObject): Promise<string | undefined> {
  return inThread<typeof compileProblem>({ ...VALIDATOR, name: 'compileProblem' }, schema);
}

/** How the value, which the messages call `name`, misses the schema. Throws `TooSlow`. */
export function faultsAgainst(schema: JsonObject, value: unknown, name: string): Promise<string[]> {
  return inThread<typeof faultsIn>({ ...VALIDATOR, name: 'faultsIn' }, value, schema, name);
}
