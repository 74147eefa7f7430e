import { z } from 'zod';
import type * as reports from './reports.js';

export const EFFORTS = ['low', 'medium', 'high', 'xhigh', 'max'] as const;
export type Effort = (typeof EFFORTS)[number];

export const modelId = z.string().regex(/^[\w][\w.:@/[\]-]{0,199}$/, 'expected a model id, such as claude-sonnet-5-5');

const usd = z.number().nonnegative();

export const modelFacts = z.strictObject({
  window: z.int().positive().describe('Context window, in tokens.'),
  maxOutput: z.int().positive().describe('Highest `max_tokens`.'),
  price: z
    .strictObject({
      input: usd,
      output: usd,
      cacheRead: usd.optional(),
      cacheWrite: usd.optional(),
      longPrompt: z.strictObject({ over: z.int().positive(), factor: z.number().positive() }).optional(),
    })
    .optional()
    .describe('USD per million tokens. Without it the cost is unknown.'),
  thinking: z.enum(['adaptive', 'budget', 'none']).describe('How the model is asked to think.'),
  efforts: z.array(z.enum(EFFORTS)).describe('The effort levels that it accepts.'),
  fallback: modelId.optional().describe('The next model when this one cannot finish.'),
  clearing: z.boolean().describe('Whether the endpoint can clear old tool results.'),
  toolProtocol: z.enum(['native', 'text']).describe('`text` is for models without tool use.'),
});

export type ModelFacts = z.infer<typeof modelFacts>;

export type Usage = z.infer<typeof reports.usage>;

export interface Spend {
  usage: Usage;
  costUsd: number;
}
