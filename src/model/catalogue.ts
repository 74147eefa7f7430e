/** What is known of each model: from the config, else the endpoint's Models API, else the table here. */
import { z } from 'zod';
import type { Config } from '../config/schema.js';
import type { ModelChain } from '../contract/activities.js';
import { ALIASES, resolveModel, splitModelId } from '../contract/model-names.js';
import { EFFORTS, type ModelFacts } from '../contract/models.js';
import type { ModelClient } from './client.js';

const { opus: OPUS, sonnet: SONNET, haiku: HAIKU } = ALIASES;

const CURRENT = {
  window: 1_000_000,
  maxOutput: 128_000,
  thinking: 'adaptive',
  efforts: [...EFFORTS],
} satisfies Partial<ModelFacts>;
const V4_6 = { ...CURRENT, efforts: EFFORTS.filter((effort) => effort !== 'xhigh') };
const V4_5 = { window: 200_000, maxOutput: 64_000, thinking: 'budget', efforts: [] } satisfies Partial<ModelFacts>;

/** USD per million tokens. A five-minute cache write costs a quarter more than plain input. */
function price(input: number, output: number, cacheRead: number): NonNullable<ModelFacts['price']> {
  return { input, output, cacheRead, cacheWrite: input * 1.25 };
}

const KNOWN: Record<string, Partial<ModelFacts>> = {
  'claude-fable-5-2': { ...CURRENT, price: price(8, 40, 0.2), fallback: OPUS },
  'claude-opus-5-6': { ...CURRENT, price: price(4, 20, 0.2), fallback: 'claude-sonnet-5-6' },
  'claude-sonnet-5-6': { ...CURRENT, price: price(2, 10, 0.1), fallback: HAIKU },
  'claude-opus-5-5': { ...CURRENT, price: price(4, 20, 0.2), fallback: 'claude-sonnet-5-5' },
  'claude-sonnet-5-5': { ...CURRENT, price: price(2, 10, 0.1), fallback: HAIKU },
  'claude-haiku-5-5': { ...CURRENT, price: { ...price(0.1, 0.5, 0.01), longPrompt: { over: 100_000, factor: 5 } } },
  'claude-fable-5-1': { ...CURRENT, price: price(10, 50, 0.25), fallback: OPUS },
  'claude-fable-5': { ...CURRENT, price: price(10, 50, 1), fallback: OPUS },
  'claude-opus-5': { ...CURRENT, price: price(5, 25, 0.5), fallback: SONNET },
  'claude-sonnet-5': { ...CURRENT, price: price(2, 10, 0.2), fallback: HAIKU },
  'claude-opus-4-8': { ...CURRENT, price: price(5, 25, 0.5), fallback: SONNET },
  'claude-opus-4-7': { ...CURRENT, price: price(5, 25, 0.5), fallback: SONNET },
  'claude-opus-4-6': { ...V4_6, price: price(5, 25, 0.5), fallback: SONNET },
  'claude-sonnet-4-6': { ...V4_6, price: price(3, 15, 0.3), fallback: HAIKU },
  'claude-opus-4-5': { ...V4_5, price: price(5, 25, 0.5), fallback: SONNET },
  'claude-haiku-4-5': { ...V4_5, price: price(1, 5, 0.1) },
};

/** The aliases of earlier releases. What a config says under an alias goes on holding for the model that it named. */
const FORMER_ALIASES: Record<string, string> = { 'claude-opus-5-5': 'opus', 'claude-sonnet-5-5': 'sonnet' };

/** Asks for nothing that a compatible server might refuse. The endpoint's errors correct the two limits. */
const UNKNOWN: ModelFacts = {
  window: 128_000,
  maxOutput: 32_000,
  thinking: 'none',
  efforts: [],
  clearing: false,
  toolProtocol: 'native',
};

/** A slow Models API must not hold up a session that can do without it. */
const LOOKUP_TIMEOUT_MS = 3000;

const supported = z.object({ supported: z.boolean() }).nullish();
const modelInfo = z.object({
  max_input_tokens: z.int().positive().nullish(),
  max_tokens: z.int().positive().nullish(),
  capabilities: z
    .object({
      thinking: z.object({ types: z.object({ adaptive: supported, enabled: supported }) }).nullish(),
      effort: z
        .object({ low: supported, medium: supported, high: supported, xhigh: supported, max: supported })
        .nullish(),
      context_management: z.object({ clear_tool_uses_20250919: supported }).nullish(),
    })
    .nullish(),
});

export class Catalogue {
  readonly #reported = new Map<string, Promise<Partial<ModelFacts>>>();

  constructor(
    private readonly overrides: Config['models'],
    private readonly client?: Pick<ModelClient, 'models'>,
  ) {}

  async facts(name: string): Promise<ModelFacts> {
    const id = resolveModel(name);
    const reported = this.#reported.get(id) ?? this.#lookUp(id);
    this.#reported.set(id, reported);
    return { ...UNKNOWN, ...builtIn(id), ...(await reported), ...this.#configured(id).facts };
  }

  /** Whether anything but the careful defaults describes the model. */
  async knows(name: string): Promise<boolean> {
    const id = resolveModel(name);
    await this.facts(id);
    return Object.keys({ ...builtIn(id), ...(await this.#reported.get(id)), ...this.#configured(id).facts }).length > 0;
  }

  isEnabled(name: string): boolean {
    return this.#configured(resolveModel(name)).enabled;
  }

  /** `model`, then `fallbacks` or else the catalogue's own, each once. It is empty if all of them are disabled. */
  async chain(model: string, fallbacks?: string[]): Promise<ModelChain> {
    const ids = new Set([model, ...(fallbacks ?? [])].map((name) => resolveModel(name, model)));
    // A set's iterator also visits what is added on the way, and a cycle adds nothing.
    for (const id of fallbacks ? [] : ids) {
      const next = this.#configured(id).facts.fallback ?? builtIn(id)?.fallback;
      if (next) ids.add(resolveModel(next, id));
    }
    const enabled = [...ids].filter((id) => this.isEnabled(id));
    return Promise.all(
      enabled.map(async (id) => {
        const { window, maxOutput, clearing, thinking, efforts } = await this.facts(id);
        return { id, window, maxOutput, clearing, thinks: thinking === 'budget' || efforts.includes('low') };
      }),
    );
  }

  /** The entry under the model's id, laid over any under its alias. */
  #configured(id: string): { enabled: boolean; facts: Partial<ModelFacts> } {
    const successor = resolveModel(FORMER_ALIASES[splitModelId(id)?.name ?? ''] ?? id, id);
    const aliased = Object.entries(this.overrides).filter(
      ([name]) => resolveModel(name) !== name && [id, successor].includes(resolveModel(name, id)),
    );
    const { enabled = true, ...facts } = { ...aliased.at(-1)?.[1], ...this.overrides[id] };
    return { enabled, facts };
  }

  async #lookUp(id: string): Promise<Partial<ModelFacts>> {
    try {
      const info = await this.client?.models?.retrieve(id, {}, { timeout: LOOKUP_TIMEOUT_MS, maxRetries: 0 });
      return fromModelsApi(modelInfo.parse(info));
    } catch {
      // Many endpoints have no Models API. One that is down or refuses the key says so at the first request.
      return {};
    }
  }
}

/** Also knows a model by its dated id, and by the ids that cloud platforms give it. */
function builtIn(id: string): Partial<ModelFacts> | undefined {
  const { platform = '', name = '' } = splitModelId(id) ?? {};
  const facts = KNOWN[name.replace('mythos', 'fable')];
  return facts && { ...facts, clearing: true, fallback: facts.fallback && platform + facts.fallback };
}

function fromModelsApi({ max_input_tokens, max_tokens, capabilities }: z.infer<typeof modelInfo>): Partial<ModelFacts> {
  const { thinking, effort, context_management } = capabilities ?? {};
  const facts: Partial<ModelFacts> = {};
  if (max_input_tokens) facts.window = max_input_tokens;
  if (max_tokens) facts.maxOutput = max_tokens;
  if (thinking)
    facts.thinking = thinking.types.adaptive?.supported
      ? 'adaptive'
      : thinking.types.enabled?.supported
        ? 'budget'
        : 'none';
  if (effort) facts.efforts = EFFORTS.filter((level) => effort[level]?.supported);
  if (context_management) facts.clearing = context_management.clear_tool_uses_20250919?.supported ?? false;
  return facts;
}
