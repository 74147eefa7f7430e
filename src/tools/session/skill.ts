import { z } from 'zod';
import type { Tool } from '../tool.js';

const INLINE_BYTES = 100_000;

export const skillTool: Tool<{ skill: string; args?: string }> = {
  name: 'Skill',
  description: 'Loads the instructions of a skill that the system prompt lists.',
  input: z.object({ skill: z.string(), args: z.string().optional() }),
  parallel: true,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  async run({ skill: name, args = '' }, { workspace }) {
    const { text, path } = await workspace.loadSkill({ name, args });
    return { text, inlineLimit: INLINE_BYTES, effects: [{ type: 'skill_loaded', name, path }] };
  },
};
