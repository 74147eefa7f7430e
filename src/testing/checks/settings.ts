import { fail, reject } from '../errors.js';
import { type ModelTraits, thinkingIsOn } from '../models.js';
import type { RequestBody, Tool } from '../wire.js';
import { checkSchema } from './schema.js';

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
