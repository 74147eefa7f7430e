/** Settings that both the operator's config and a session's input can give. */
import { z } from 'zod';
import { EFFORTS, modelId } from './models.js';

export const DEFAULT_HEARTBEAT_SECONDS = 10;

const count = z.int().positive();

const limits = z.strictObject({
  costUsd: z.number().positive().optional().describe('Cost, in USD.'),
  tokens: count.optional().describe('Input and output tokens, cached ones included.'),
  steps: count.optional().describe('Accepted model replies.'),
  seconds: z.number().positive().optional().describe('Time spent in turns.'),
});

export const budget = z.strictObject({ turn: limits.optional(), session: limits.optional() });

export type Limits = z.infer<typeof limits>;
export type Budget = z.infer<typeof budget>;

const ladder = z
  .array(z.union([count, z.literal('max')], 'expected a positive whole number or "max"'))
  .min(1)
  .max(16)
  .refine(
    (rungs) => rungs.map((rung) => (rung === 'max' ? Infinity : rung)).every((n, i, all) => n > (all[i - 1] ?? 0)),
    'expected rungs that rise, such as [8000, 64000, "max"]',
  );

export type Ladder = z.infer<typeof ladder>;

/** Frozen, with `budget` and `ladder`, as part of a session's input. */
export const tuning = {
  model: modelId.describe('The model that each turn starts with.'),
  fallbackModels: z
    .array(modelId)
    .max(8)
    .describe("Models to downgrade to, in order. `[]` turns downgrades off. Unset: the catalogue's chain."),
  effort: z.enum(EFFORTS).describe("How hard the model works. Unset: the model's own default."),
  maxOutputTokens: count.describe('Pins `max_tokens`, which turns escalation off.'),
  outputLadder: ladder.describe('The rungs of `max_tokens` that a cut reply climbs.'),
  maxSteps: count.describe('The most steps in one turn.'),
  budget: budget.describe('Limits for a turn and for the whole session.'),
  instructions: z.string().max(100_000).describe('Text added to the system prompt.'),
};

const share = z.number().gt(0).lt(1);

export const contextSettings = z.strictObject({
  offloadBytes: z.int().min(1024).default(8192).describe('A larger tool result is stored whole and previewed.'),
  previewRows: count.max(100).default(5).describe("Sample rows in a stored table's preview."),
  clearAt: count.default(120_000).describe('Tokens at which the endpoint clears old tool results.'),
  clearShare: share.default(0.6).describe('`clearAt` is at most this share of the window.'),
  clearing: z.boolean().default(true).describe('Whether to ask the endpoint to clear at all.'),
  keepResults: count.default(3).describe('Tool results that a clearing spares.'),
  summariseAt: count.default(150_000).describe('Tokens at which the conversation is summarised.'),
  summariseShare: share.default(0.75).describe('`summariseAt` is at most this share of the window.'),
  maxCleared: z
    .number()
    .positive()
    .default(2)
    .describe('Also summarise once the cleared results come to this many times that threshold.'),
  keepMessages: count.default(4).describe('Messages that a summary leaves as they are.'),
  maxMessages: z.int().min(8).optional().describe('Also summarise at this many messages.'),
  summaryInstructions: z.string().max(16_000).optional().describe('What else a summary must keep.'),
});

export type ContextSettings = z.infer<typeof contextSettings>;

export const retrySettings = z.strictObject({
  attempts: count.default(4).describe('Requests to one model, at most, before a downgrade.'),
  firstDelayMs: count.default(1000).describe('The first wait. It doubles, up to a minute.'),
  downgradeWithinSeconds: z.number().nonnegative().default(20).describe('How long a downgrade may be put off.'),
  coolDownSeconds: z
    .number()
    .positive()
    .default(60)
    .describe('When to try a model again after a passing error. It doubles.'),
  outageSeconds: z.number().nonnegative().default(900).describe('With no fallback left, keep trying this long.'),
  silenceSeconds: z.number().positive().default(120).describe('A stream with no bytes for this long is retried.'),
  stallSeconds: z.number().positive().default(900).describe('So is a stream with only pings for this long.'),
});

export type RetrySettings = z.infer<typeof retrySettings>;

export const loopSettings = z.strictObject({
  enabled: z.boolean().default(true).describe('Whether to look for steps that repeat with the same results.'),
  warnAtRound: z.int().min(2).default(3).describe('The round of a loop at which the model is told of it.'),
  stopAtStep: count.default(18).describe('A loop that has gone on for this many steps is the StopFailure `stuck`.'),
});

export type LoopSettings = z.infer<typeof loopSettings>;
