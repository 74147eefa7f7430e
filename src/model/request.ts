/** The body of a Messages request, built afresh for the model about to be called. */
import type { JsonObject, Setup } from '../contract/blocks.js';
import type { Effort, ModelFacts } from '../contract/models.js';
import type { Item } from '../contract/transcript.js';
import { callsOf } from '../conversation/index.js';
import { type ApiMessage, toMessages } from './messages.js';
import { protocolInstructions } from './text-protocol.js';

export interface ModelInput {
  model: string;
  facts: ModelFacts;
  setup: Setup;
  items: readonly Item[];
  maxTokens: number;
  effort?: Effort;
  /** Oldest tool results that the endpoint should clear. */
  clear?: number;
  /** Whether to ask for calls' input as it is written. Without, a long value arrives only once it is whole. */
  eagerInput?: boolean;
  /** Whether to cache the prompt for an hour, rather than five minutes. */
  longCache?: boolean;
}

export interface ApiRequest {
  body: JsonObject & { model: string; max_tokens: number; messages: ApiMessage[]; tools?: JsonObject[] };
  headers: Record<string, string>;
}

/** The API's least thinking budget. */
const LEAST_THINKING = 1024;
/** Earlier models get a schema as it is, since their running sessions' thinking signatures cover it. */
const REFUSES_NULLABLE = /claude-[a-z]+-(5-[6-9]|[6-9])\b/;

export function buildRequest(modelInput: ModelInput): ApiRequest {
  const { model, facts, setup, items, maxTokens, effort, clear = 0, eagerInput } = modelInput;
  const native = facts.toolProtocol === 'native';
  const system =
    native || setup.tools.length === 0 ? setup.system : `${setup.system}\n\n${protocolInstructions(setup.tools)}`;
  const tools = [
    ...setup.tools.map(({ name, description, inputSchema }) => ({
      name,
      description,
      input_schema: REFUSES_NULLABLE.test(model) ? withoutNullable(inputSchema) : inputSchema,
      ...(eagerInput && { eager_input_streaming: true }),
    })),
    ...setup.serverTools,
  ];
  const level = effort && nearestEffort(effort, facts.efforts);
  const cached = { cache_control: { type: 'ephemeral', ...(modelInput.longCache && { ttl: '1h' }) } };
  const clearing = native && clear > 0;
  return {
    body: {
      model,
      max_tokens: maxTokens,
      system: [{ type: 'text', text: system.toWellFormed(), ...cached }],
      ...(native && tools.length > 0 && { tools }),
      messages: markForCache(toMessages(items, facts.toolProtocol), cached),
      ...thinking(facts, maxTokens, effort),
      ...(level && { output_config: { effort: level } }),
      ...(clearing && { context_management: { edits: [clearOldest(clear, items)] } }),
    },
    headers: clearing ? { 'anthropic-beta': 'context-management-2025-06-27' } : {},
  };
}

export function asksForEagerInput({ body }: ApiRequest): boolean {
  return body.tools?.some((tool) => tool.eager_input_streaming) ?? false;
}

/** Says in JSON Schema what OpenAPI's keyword `nullable` says. MCP servers that are made from an API often use it. */
function withoutNullable(schema: JsonObject): JsonObject {
  return JSON.parse(JSON.stringify(schema), (_key, value) => {
    if (typeof value?.nullable !== 'boolean') return value;
    const { nullable, ...rest } = value;
    return nullable && typeof rest.type === 'string' ? { ...rest, type: [rest.type, 'null'] } : rest;
  });
}

/** Marks the end of this request and of the last one, which a long reply could put beyond the cache's look-back. */
function markForCache(messages: ApiMessage[], mark: JsonObject): ApiMessage[] {
  for (const { content } of messages.filter(({ role }) => role === 'user').slice(-2)) {
    Object.assign(content.at(-1) ?? {}, mark);
  }
  return messages;
}

/** `keep` grows with the history, so the same results stay cleared from one request to the next. */
function clearOldest(count: number, items: readonly Item[]): JsonObject {
  const calls = items.reduce((sum, item) => sum + callsOf(item).length, 0);
  return {
    type: 'clear_tool_uses_20250919',
    trigger: { type: 'tool_uses', value: 1 },
    keep: { type: 'tool_uses', value: Math.max(1, calls - count) },
  };
}

function thinking(facts: ModelFacts, maxTokens: number, effort: Effort | undefined): JsonObject {
  if (facts.thinking === 'adaptive') return { thinking: { type: 'adaptive', display: 'summarized' } };
  const budget = Math.min(effort === 'low' ? LEAST_THINKING : 4096, Math.floor(maxTokens / 2));
  return facts.thinking === 'budget' && budget >= LEAST_THINKING
    ? { thinking: { type: 'enabled', budget_tokens: budget } }
    : {};
}

function nearestEffort(effort: Effort, accepted: Effort[]): Effort | undefined {
  return [effort, 'high' as const].find((level) => accepted.includes(level));
}
