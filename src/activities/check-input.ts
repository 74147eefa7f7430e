/** The checks on a session's input that need the worker: the workflow has checked its shape already. */
import type { OpenRequest } from '../contract/activities.js';
import { reviewRules } from '../policy/permissions/review.js';
import { schemaProblem } from './answer-schema.js';
import { invalidInput, type Step } from './step.js';

/** Throws `InvalidInput` at what could never take effect. */
export async function checkInput({ outputSchema, permissions }: OpenRequest['input'], step: Step): Promise<void> {
  const problem = outputSchema && (await schemaProblem(outputSchema));
  if (problem) throw invalidInput(`outputSchema: ${problem}`);
  if (!permissions) return;

  const tools = (await step.toolbox.list()).specs.map(({ name }) => name);
  const { errors, warnings } = reviewRules(permissions, { tools, servers: Object.keys(step.config.mcpServers) });
  if (errors.length > 0) throw invalidInput(errors.slice(0, 5).join(' '));
  for (const message of warnings) step.feed.emit({ type: 'warning', message });
}
