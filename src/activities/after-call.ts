/** The hooks that follow a tool call. */
import { z } from 'zod';
import { clip } from '../policy/text.js';
import type { ToolOutput } from '../tools/tool.js';
import { toolFields } from './clear-call.js';
import { queueJob } from './job-queue.js';
import { SessionHooks } from './session-hooks.js';
import type { Step } from './step.js';
import type { Start, ToolCall } from './tool-call.js';

/** Characters of a tool's output that a hook is given. */
const HOOK_OUTPUT_LIMIT = 1_000_000;

const commandOutput = z.object({ stdout: z.string(), stderr: z.string().default('') });

export function hasPostHooks({ hooks }: Step): boolean {
  return hooks.has('PostToolUse', 'deciding') || hooks.has('PostToolUseFailure', 'deciding');
}

export async function afterCall(
  call: ToolCall,
  start: Start,
  output: ToolOutput,
  step: Step,
): Promise<{ output: ToolOutput; notes: string[]; halt?: string }> {
  const hooks = new SessionHooks(step, call.profile, call.at);
  await tellOfEffect(output, call, hooks, step);

  const fields = { ...toolFields(call, start.input ?? call.block.input), duration_ms: Date.now() - start.startedAt };
  const text = clip(output.text, HOOK_OUTPUT_LIMIT);
  const { block, halt, context, updatedOutput } = await ((output.outcome ?? 'done') === 'done'
    ? hooks.decide('PostToolUse', { ...fields, tool_response: output.response ?? { content: text } })
    : hooks.decide('PostToolUseFailure', { ...fields, error: text, is_interrupt: output.outcome === 'interrupted' }));

  const notes = [...(block === undefined ? [] : [`A hook says: ${block}`]), ...context];
  return { output: updatedOutput === undefined ? output : { ...output, text: asText(updatedOutput) }, notes, halt };
}

async function tellOfEffect({ effect }: ToolOutput, call: ToolCall, hooks: SessionHooks, step: Step): Promise<void> {
  if (effect?.type === 'skill_loaded') await hooks.notify('SkillLoaded', { skill: effect.name, path: effect.path });
  if (effect?.type !== 'task_started') return;
  const { id, subject } = effect;
  await hooks.notify('TaskCreated', { task_id: id, task_subject: subject });
  if (step.hooks.has('TaskCompleted', 'notifying')) {
    step.jobs.push(await queueJob(step, call.at, 'Wait for a background command', { kind: 'watch', id, subject }));
  }
}

/** A hook gives the new output in the tool's own shape. */
function asText(updated: unknown): string {
  if (typeof updated === 'string') return updated;
  const command = commandOutput.safeParse(updated).data;
  if (command) return [command.stdout, command.stderr].filter(Boolean).join('\n');
  return z.object({ content: z.string() }).safeParse(updated).data?.content ?? JSON.stringify(updated);
}
