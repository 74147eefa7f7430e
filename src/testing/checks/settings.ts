import { fail, reject } from '../errors.js';
import { type ModelTraits, thinkingIsOn } from '../models.js';
import { isObject, type RequestBody, type Tool } from '../wire.js';

const TOOL_NAME = /^[a-zA-Z0-9_-]{1,128}$/;
const MIN_THINKING_BUDGET = 1024;

/** Checks everything in a request but its content, against the model and the betas that it names. */
export function checkSettings(body: RequestBody, model: ModelTraits, betas: string[]): void {
  if (body.max_tokens < 0) reject('max_tokens: Input should be greater than or equal to 0');
  if (body.max_tokens > model.maxOutput) {
    fail(
      400,
      `max_tokens: ${body.max_tokens} > ${model.maxOutput}, which is the maximum allowed number of output tokens for ${body.model}`,
    );
  }
  checkEffort(body, model);
  checkThinking(body, model, betas);
  checkTools(body.tools ?? [], model);
  checkToolChoice(body, model);
}

function checkEffort(body: RequestBody, model: ModelTraits): void {
  const effort = body.output_config?.effort;
  if (!effort || model.efforts.includes(effort)) return;
  if (model.efforts.length === 0) reject('This model does not support the effort parameter.');
  reject(`This model does not support effort level '${effort}'. Supported levels: ${model.efforts.join(', ')}.`);
}

function checkThinking(body: RequestBody, model: ModelTraits, betas: string[]): void {
  if (!body.thinking) return;
  const { type, budget_tokens: budget, block_binding: binding } = body.thinking;
  if (!model.thinking.includes(type)) {
    if (type === 'adaptive') reject('adaptive thinking is not supported on this model');
    if (type === 'disabled' && model.thinking.includes('between_tools')) {
      reject('To turn thinking off on this model, send "thinking": {"type": "between_tools"}');
    }
    reject(`"thinking.type.${type}" is not supported for this model`);
  }

  const off = !thinkingIsOn(body, model);
  const effort = body.output_config?.effort;
  // Sonnet 5 is the one model that thinks by default and can stop at any effort.
  if (off && model.thinksByDefault && body.model !== 'claude-sonnet-5' && (effort === 'xhigh' || effort === 'max')) {
    reject(`"thinking.type.${type}" is not supported for this model at effort '${effort}'`);
  }
  if (binding && (off || !betas.includes('thinking-binding-controls-2026-08-01'))) {
    reject(`thinking.${type}.block_binding: Extra inputs are not permitted`);
  }

  if (budget === undefined) return;
  if (budget < MIN_THINKING_BUDGET) {
    reject(`thinking.enabled.budget_tokens: Input should be greater than or equal to ${MIN_THINKING_BUDGET}`);
  }
  if (budget >= body.max_tokens && !betas.some((beta) => beta.startsWith('interleaved-thinking-'))) {
    reject('`max_tokens` must be greater than `thinking.budget_tokens`');
  }
}

function checkTools(tools: Tool[], model: ModelTraits): void {
  for (const [index, { name, input_schema: schema }] of tools.entries()) {
    const path = `tools.${index}.custom`;
    if (!model.nullable && /"nullable":(true|false)/.test(JSON.stringify(schema ?? {})))
      reject(`${path}.input_schema: The keyword "nullable" is not supported on this model.`);
    if (!TOOL_NAME.test(name ?? '')) reject(`${path}.name: String should match pattern '${TOOL_NAME.source}'`);
    if (schema) checkSchema(schema, `${path}.input_schema`);
  }
  if (new Set(tools.map((tool) => tool.name)).size < tools.length) reject('tools: Tool names must be unique.');
}

function checkToolChoice({ tool_choice: choice, tools }: RequestBody, model: ModelTraits): void {
  if (!choice || choice.type === 'auto' || choice.type === 'none') return;
  if (choice.type !== 'any' && choice.type !== 'tool') {
    reject("tool_choice.type: Input should be 'auto', 'any', 'tool' or 'none'");
  }
  if (!model.forcedToolUse) reject('tool_choice: type "tool" and "any" are not supported for this model.');
  if (choice.type === 'tool' && !tools?.some((tool) => tool.name === choice.name)) {
    reject(`tool_choice: Tool '${choice.name}' not found in provided tools`);
  }
}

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
function checkSchema(schema: Schema, path: string): void {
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
