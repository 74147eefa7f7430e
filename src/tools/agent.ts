import { z } from 'zod';
import { modelId } from '../contract/models.js';
import { strictInput } from './schema/unknown-fields.js';
import type { Tool } from './tool.js';

export const agentInput = strictInput(
  {
    description: z.string().min(1).describe('A label of a few words'),
    prompt: z.string().regex(/\S/, 'expected a task'),
    model: modelId.optional(),
    run_in_background: z.boolean().optional(),
  },
  ['subagent_type'],
);

/** Starts a subagent. Only its name and input are a tool's: the workflow carries it out, as a child workflow. */
export const agentTool: Omit<Tool<z.infer<typeof agentInput>>, 'run'> = {
  name: 'Agent',
  description:
    'Hands a task to a subagent with your tools and a fresh context: it sees only the prompt. Calls in one reply run in parallel. In the background, its report arrives later as a message.',
  input: agentInput,
  parallel: true,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
};
