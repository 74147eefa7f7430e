/** JSON Schema ignores keys that it does not know, so any object is a valid schema, even one that checks nothing. */
import type { JsonObject } from '../contract/blocks.js';
import { clip } from '../policy/text.js';

const wordsIn = (text: string): Set<string> => new Set(text.split(/\s+/));

const RULES = wordsIn(`type enum const $ref $dynamicRef $recursiveRef allOf anyOf oneOf not if then else
  properties patternProperties additionalProperties unevaluatedProperties propertyNames required minProperties
  maxProperties dependencies dependentRequired dependentSchemas items prefixItems additionalItems unevaluatedItems
  contains minContains maxContains minItems maxItems uniqueItems minLength maxLength pattern minimum maximum
  exclusiveMinimum exclusiveMaximum multipleOf nullable`);
const ANNOTATIONS = wordsIn(`id title description default examples deprecated readOnly writeOnly definitions format
  contentEncoding contentMediaType contentSchema`);

/** What to tell whoever gave this schema under `name`. Only the top level is looked at. */
export function schemaWarnings(name: string, schema: JsonObject): string[] {
  const keys = Object.keys(schema);
  const unknown = keys.filter((key) => !RULES.has(key) && !ANNOTATIONS.has(key) && !/^(\$|x-)/.test(key));
  if (!keys.some((key) => RULES.has(key))) {
    return [`${name} has no JSON Schema rule, such as "type", so any JSON satisfies it. Is it data, not a schema?`];
  }
  if (unknown.length === 0) return [];
  return [`${name} has keys that are not JSON Schema keywords and check nothing: ${clip(unknown.join(', '), 200)}.`];
}
