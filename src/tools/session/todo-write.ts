import { z } from 'zod';
import { type Todo, todo } from '../../contract/waiting.js';
import { openItems } from '../../policy/notes.js';
import { redactDeep } from '../../secrets/index.js';
import { strictInput } from '../schema/unknown-fields.js';
import type { Tool } from '../tool.js';

/** The plan passes through history, and is carried by every rollover. */
const MOST_ITEMS = 100;

export const todoWrite: Tool<{ todos: Todo[] }> = {
  name: 'TodoWrite',
  description: 'Replaces your plan for a job of many steps. The user sees it, and its open items outlast any summary.',
  input: strictInput({ todos: z.array(todo).max(MOST_ITEMS) }),
  parallel: false,
  leavesFilesAlone: true,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  run: async ({ todos }, { services }) => ({
    text: `The plan is saved, with ${openItems(todos).length} of ${todos.length} items open.`,
    effects: [{ type: 'plan', todos: redactDeep(todos, services.redact) }],
  }),
};
