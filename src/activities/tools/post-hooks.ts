/** What follows a tool call: its hooks, and the instructions that cover the file that it touched. */

import { z } from 'zod';
import type { Effect } from '../../contract/waiting.js';
import { clip } from '../../policy/text.js';
import type { ToolOutput } from '../../tools/tool.js';
import type { ActivityContext } from '../attempt/index.js';
import { SessionHooks } from '../hooks.js';
import { queueJob } from '../jobs/queue.js';
import { hookFields, type ToolCall } from './call.js';
import type { Claim } from './claim.js';
import { scopedInstructions } from './scoped-instructions.js';

/** Characters of a tool's output that a hook is given. */
const HOOK_OUTPUT_LIMIT = 1_000_000;

const commandOutput = z.object({ stdout: z.string(), stderr: z.string().default('') });

export function hasPostHooks({ hooks }: ActivityContext): boolean {
  return hooks.has('PostToolUse', 'deciding') || hooks.has('PostToolUseFailure', 'deciding');
}

export async function runPostHooks(
  call: ToolCall,
  claim: Claim,
  output: ToolOutput,
  activity: ActivityContext,
): Promise<{ output: ToolOutput; notes: string[]; halt?: string }> {
  const hooks = new SessionHooks(activity, call.spec, call.at);
  for (const effect of output.effects ?? []) await notifyOfEffect(effect, call, hooks, activity);

  const input = claim.input ?? call.block.input;
  const isDone = (output.outcome ?? 'done') === 'done';
  const fields = { ...hookFields(call, input), duration_ms: Date.now() - claim.startedAt };
  const text = clip(output.text, HOOK_OUTPUT_LIMIT);
  const { block, halt, context, updatedOutput } = await (isDone
    ? hooks.decide('PostToolUse', { ...fields, tool_response: output.response ?? { content: text } })
    : hooks.decide('PostToolUseFailure', { ...fields, error: text, is_interrupt: output.outcome === 'interrupted' }));

  const scoped = isDone ? await scopedInstructions(call, input, activity) : undefined;
  const notes = [...(block === undefined ? [] : [`A hook says: ${block}`]), ...context, ...(scoped?.notes ?? [])];
  const changes = {
    ...(updatedOutput !== undefined && { text: asText(updatedOutput) }),
    ...(scoped?.effects.length && { effects: [...(output.effects ?? []), ...scoped.effects] }),
  };
  return { output: { ...output, ...changes }, notes, halt };
}

async function notifyOfEffect(
  effect: Effect,
  call: ToolCall,
  hooks: SessionHooks,
  activity: ActivityContext,
): Promise<void> {
  if (effect.type === 'skill_loaded') await hooks.notify('SkillLoaded', { skill: effect.name, path: effect.path });
  if (effect.type !== 'task_started') return;
  const { id, subject } = effect;
  await hooks.notify('TaskCreated', { task_id: id, task_subject: subject });
  if (activity.hooks.has('TaskCompleted', 'notifying')) {
    activity.jobs.push(
      await queueJob(activity, call.at, 'Wait for a background command', { kind: 'watch', id, subject }),
    );
  }
}

/** A hook gives the new output in the tool's own shape. */
function asText(updated: unknown): string {
  if (typeof updated === 'string') return updated;
  const command = commandOutput.safeParse(updated).data;
  if (command) return [command.stdout, command.stderr].filter(Boolean).join('\n');
  return z.object({ content: z.string() }).safeParse(updated).data?.content ?? JSON.stringify(updated);
}
