import { fail } from './errors.js';
import type { RequestBody } from './wire.js';

export interface ModelTraits {
  /** Tokens of input and output together. */
  window: number;
  /** The highest `max_tokens`. */
  maxOutput: number;
  /** The accepted values of `thinking.type`. */
  thinking: string[];
  /** Whether it thinks when `thinking` is left out. */
  thinksByDefault: boolean;
  /** Whether `thinking.display` defaults to `omitted`. */
  omitsThinking: boolean;
  /** Whether a thinking block is valid only after the prefix that it was written for. */
  prefixCheck: boolean;
  /** The accepted values of `output_config.effort`. */
  efforts: string[];
  prefill: boolean;
  forcedToolUse: boolean;
  /** Whether `messages` may hold the role `system`. */
  systemMessages: boolean;
  /** Whether a tool's schema may use OpenAPI's keyword `nullable`. */
  nullable: boolean;
  /** Tokens in the shortest prefix that is cached. */
  minCache: number;
}

export type Models = Map<string, ModelTraits>;

const EFFORTS = ['low', 'medium', 'high', 'xhigh', 'max'];
const THINKING_TYPES = ['adaptive', 'enabled', 'disabled', 'between_tools'];

/** Also what a model added by the `models` option starts from. */
const BASE: ModelTraits = {
  window: 200_000,
  maxOutput: 64_000,
  thinking: ['adaptive', 'enabled', 'disabled'],
  thinksByDefault: false,
  omitsThinking: false,
  prefixCheck: false,
  efforts: EFFORTS,
  prefill: false,
  forcedToolUse: true,
  systemMessages: false,
  nullable: true,
  minCache: 1024,
};
const V4_5 = { ...BASE, thinking: ['enabled', 'disabled'], prefill: true, minCache: 4096 };
const V4_6 = { ...BASE, window: 1_000_000, maxOutput: 128_000 };
const V4_7 = { ...V4_6, thinking: ['adaptive', 'disabled'], omitsThinking: true };
const V5 = { ...V4_7, thinksByDefault: true, systemMessages: true, minCache: 512 };
const V5_5 = { ...V5, thinking: ['adaptive'], prefixCheck: true, forcedToolUse: false };
const V5_6 = { ...V5_5, nullable: false };

const BUILT_IN: Record<string, ModelTraits> = {
  'claude-fable-5-2': V5_5,
  'claude-opus-5-6': V5_6,
  'claude-sonnet-5-6': V5_6,
  'claude-opus-5-5': V5_5,
  'claude-sonnet-5-5': { ...V5_5, thinking: ['adaptive', 'between_tools'] },
  'claude-haiku-5-5': { ...V5_5, thinking: ['adaptive', 'disabled'], forcedToolUse: true },
  'claude-fable-5-1': V5_5,
  'claude-fable-5': { ...V5, thinking: ['adaptive'] },
  'claude-opus-5': V5,
  'claude-sonnet-5': { ...V5, systemMessages: false, minCache: 1024 },
  'claude-opus-4-8': { ...V4_7, systemMessages: true },
  'claude-opus-4-7': { ...V4_7, minCache: 2048 },
  'claude-opus-4-6': { ...V4_6, efforts: ['low', 'medium', 'high', 'max'], minCache: 4096 },
  'claude-sonnet-4-6': V4_6,
  'claude-haiku-4-5': { ...V4_5, efforts: [] },
  'claude-haiku-4-5-20251001': { ...V4_5, efforts: [] },
  'claude-opus-4-5': V4_5,
  'claude-opus-4-5-20251101': V4_5,
};

export function modelTable(overrides: Record<string, Partial<ModelTraits>> = {}): Models {
  const models = new Map(Object.entries(BUILT_IN));
  for (const [id, traits] of Object.entries(overrides)) models.set(id, { ...(models.get(id) ?? BASE), ...traits });
  return models;
}

export function findModel(models: Models, id: string): ModelTraits {
  return models.get(id) ?? fail(404, `model: ${id}`);
}

export function thinkingIsOn({ thinking }: RequestBody, model: ModelTraits): boolean {
  return thinking ? thinking.type === 'adaptive' || thinking.type === 'enabled' : model.thinksByDefault;
}

export function modelList(models: Models, contextEditing: boolean): object {
  const ids = [...models.keys()];
  const data = ids.map((id) => modelInfo(models, id, contextEditing));
  return { data, has_more: false, first_id: ids[0], last_id: ids.at(-1) };
}

export function modelInfo(models: Models, id: string, contextEditing: boolean): object {
  const model = findModel(models, id);
  const yes = { supported: true };
  const no = { supported: false };
  return {
    type: 'model',
    id,
    display_name: id,
    line: /haiku|sonnet|opus|fable/.exec(id)?.[0] ?? null,
    created_at: new Date(0).toISOString(),
    lifecycle: 'active',
    deprecated_at: null,
    retires_at: null,
    max_input_tokens: model.window,
    max_tokens: model.maxOutput,
    capabilities: {
      thinking: {
        supported: model.thinking.some((type) => type !== 'disabled'),
        types: support(THINKING_TYPES, model.thinking),
      },
      effort: { supported: model.efforts.length > 0, ...support(EFFORTS, model.efforts) },
      context_management: {
        supported: contextEditing,
        clear_tool_uses_20250919: { supported: contextEditing },
        clear_thinking_20251015: no,
        compact_20260112: no,
      },
      server_tools: { supported: true, web_search: yes, code_execution: no },
      image_input: yes,
      pdf_input: yes,
      citations: yes,
      structured_outputs: yes,
      async_tools: no,
      batch: no,
      code_execution: no,
    },
  };
}

function support(all: string[], accepted: string[]): object {
  return Object.fromEntries(all.map((name) => [name, { supported: accepted.includes(name) }]));
}
