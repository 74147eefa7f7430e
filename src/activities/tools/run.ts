/** Stage 3: running a claimed call, then its hooks, and adding the instructions that cover the file that it touched. */
import { once } from 'node:events';
import { relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Context } from '@temporalio/activity';
import { z } from 'zod';
import type { CallRequest } from '../../contract/activities.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { Parking, Resolution } from '../../contract/parking.js';
import type { Effect } from '../../contract/waiting.js';
import { clip, messageOf } from '../../policy/text.js';
import { redactDeep } from '../../secrets/index.js';
import { StoreError } from '../../store/errors.js';
import { resolveToolPath } from '../../system/paths.js';
import type { RegisteredTool } from '../../tools/index.js';
import { ignoredFieldNotes, withoutUnknownFields } from '../../tools/input.js';
import type { CallContext, ParkingContext, ParkingTool, Tool, ToolOutput } from '../../tools/tool.js';
import type { Instructions } from '../../workspace/index.js';
import { type ActivityContext, untilDrained } from '../attempt.js';
import { SessionHooks } from '../hooks.js';
import { queueJob } from '../jobs/queue.js';
import { offloadIfLarge } from '../transcript.js';
import { gateOf } from '../workspace.js';
import { type Claim, hookFields, isFirstWith, knownFiles, type ToolCall } from './call.js';
import { toolNews } from './offered.js';
import type { FinishedCall } from './record.js';

export const NOT_RUN: ToolOutput = { outcome: 'interrupted', text: 'The turn ended before this call ran.' };
export const HOST_LOST: ToolOutput = {
  outcome: 'unknown',
  text: 'The machine on which this call began is away, so its outcome is unknown. It was not run again: check before you repeat it.',
};
const UNKNOWN: ToolOutput = {
  outcome: 'unknown',
  text: 'The worker stopped while this call ran, so its outcome is unknown. It was not run again: check before you repeat it.',
};

export async function run(
  tool: RegisteredTool,
  call: ToolCall,
  claim: Claim,
  request: CallRequest,
  activity: ActivityContext,
): Promise<FinishedCall | Parking> {
  if (claim.abandoned) return { kind: 'finished', output: NOT_RUN };
  if ('run' in tool && claim.moves !== call.spec.moves) return { kind: 'finished', output: HOST_LOST };
  const input = claim.input ?? call.block.input;

  const context = contextFor(call, claim, request, activity);
  const output = await ('run' in tool
    ? runAtMostOnce(tool, input, context, activity)
    : parkOrResume(tool, input, request, {
        ...context,
        spec: call.spec,
        bare: activity.loaded.bare || call.spec.input.bare,
      }));
  if ('kind' in output) return output;

  const after = await runPostHooks(call, claim, output, activity);
  const notes = [...ignoredFieldNotes(tool, input), ...(claim.context ?? []), ...after.notes];
  for (const news of await toolNews(call.at.head, call.spec, activity))
    if (await isFirstWith(`${call.at.head}.tools`, news, call, activity)) notes.push(news);
  return { kind: 'finished', ...after, notes, startedAt: claim.startedAt };
}

/** A tool's error becomes a result for the model. A store error or an abort is thrown on, and ends the attempt. */
export function errorOutput(error: unknown, { signal, draining }: ActivityContext): ToolOutput {
  const aborted = signal.aborted || (draining.aborted && error instanceof Error && error.name === 'AbortError');
  if (aborted || error instanceof StoreError) throw error;
  return { outcome: 'error', text: messageOf(error) || 'The tool failed, and gave no reason.' };
}

async function parkOrResume(
  tool: ParkingTool,
  input: JsonObject,
  resolution: Resolution,
  context: ParkingContext,
): Promise<ToolOutput | Parking> {
  const parsed = await parsedInput(tool, input, context);
  return (await tool.resume(parsed, resolution, context)) ?? tool.park(parsed, context);
}

async function parsedInput(tool: RegisteredTool, input: JsonObject, { resumedFrom }: CallContext): Promise<unknown> {
  return tool.input.parseAsync(resumedFrom ? await withoutUnknownFields(tool.input, input) : input);
}

async function runAtMostOnce(
  tool: Tool,
  input: JsonObject,
  context: CallContext,
  activity: ActivityContext,
): Promise<ToolOutput> {
  const { store, session } = activity;
  const outputKey = `${context.key}.output`;
  if (context.resumedFrom && !tool.replaySafe) return (await store.getValue<ToolOutput>(session, outputKey)) ?? UNKNOWN;

  const parsed = await parsedInput(tool, input, context);
  const runUntil = (signal: AbortSignal): Promise<ToolOutput> => {
    // A tool that ignores its signal must not hold up an interrupt.
    const aborted = signal.aborted ? Promise.resolve() : once(signal, 'abort');
    const running = tool.run(parsed, { ...context, signal });
    return Promise.race([running, aborted.then(() => Promise.reject(signal.reason))]).catch((error) => {
      signal.throwIfAborted();
      return errorOutput(error, activity);
    });
  };
  // Work that outlives an attempt need not hold up a worker that drains: the next one picks it up.
  const output = await (tool.stop
    ? stoppingIfTerminated(
        activity,
        () => untilDrained(activity, runUntil),
        () => tool.stop?.(context),
      )
    : runUntil(context.signal));
  if (output.effects?.some(({ type }) => type === 'task_started'))
    void stopIfSoonTerminated(activity, () => tool.stop?.(context));

  // A crash during the hooks must not turn a known outcome into an unknown one.
  if (!tool.replaySafe && hasPostHooks(activity))
    await store.putOnce(session, outputKey, redactDeep(output, activity.redact));
  return output;
}

function contextFor(call: ToolCall, claim: Claim, { window }: CallRequest, activity: ActivityContext): CallContext {
  return {
    ...call.scope,
    services: activity,
    key: call.at.key,
    resumedFrom: claim.resumed ? { host: claim.host, boot: claim.boot } : undefined,
    window,
    signal: activity.signal,
    onOutput: (text) => activity.feed.stream({ type: 'tool_output', callId: call.block.id, text }),
    rules: gateOf(activity, call.spec).readRules,
    knownFiles: () => knownFiles(activity, call),
  };
}

/**
 * A workflow that is terminated, reset or timed out runs no clean-up. Its activities hear only that Temporal no longer
 * knows them, as they do when their own attempt has timed out. So an activity that started a command asks
 * Temporal which of the two happened.
 */
const ENDED_FROM_OUTSIDE = ['TERMINATED', 'TIMED_OUT', 'CANCELLED'];

/** Does `work`, and calls `stop` if it was aborted because the workflow was ended from outside. */
export async function stoppingIfTerminated<T>(
  { temporal }: ActivityContext,
  work: () => Promise<T>,
  stop: () => unknown,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const { cancellationDetails, info } = Context.current();
    if (!cancellationDetails?.notFound || !info.workflowExecution) throw error;
    if (ENDED_FROM_OUTSIDE.includes(await statusOf(temporal, info.workflowExecution))) await stop();
    throw error;
  }
}

/** The pauses between the looks of `stopIfSoonTerminated`. */
const LOOK_AFTER_SECONDS = [1, 4, 16, 64];

/**
 * No activity watches a background command between its start and that of `awaitCommand`, and a workflow that is ended
 * then never schedules one. So the worker looks for itself a few times, beyond the end of the attempt.
 */
async function stopIfSoonTerminated({ temporal, draining }: ActivityContext, stop: () => unknown): Promise<void> {
  const { info, log } = Context.current();
  if (!info.workflowExecution) return;
  try {
    for (const seconds of LOOK_AFTER_SECONDS) {
      await sleep(seconds * 1000, undefined, { signal: draining, ref: false });
      const status = await statusOf(temporal, info.workflowExecution);
      if (ENDED_FROM_OUTSIDE.includes(status)) await stop();
      if (status !== 'RUNNING') return;
    }
  } catch (error) {
    if (!draining.aborted) log.warn('A background command could not be watched.', { reason: messageOf(error) });
  }
}

async function statusOf(
  temporal: ActivityContext['temporal'],
  { workflowId, runId }: { workflowId: string; runId: string },
): Promise<string> {
  return (await temporal.workflow.getHandle(workflowId, runId).describe()).status.name;
}

/** Characters of a tool's output that a hook is given. */
const HOOK_OUTPUT_LIMIT = 1_000_000;

const commandOutput = z.object({ stdout: z.string(), stderr: z.string().default('') });

function hasPostHooks({ hooks }: ActivityContext): boolean {
  return hooks.has('PostToolUse', 'deciding') || hooks.has('PostToolUseFailure', 'deciding');
}

async function runPostHooks(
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

const INLINE_BYTES = 50_000;

/**
 * A sub-folder's instructions, and rules that are scoped to paths, come with the first call that touches their files.
 * `notes` are for the model, and `effects` keep them from being given again.
 */
async function scopedInstructions(
  call: ToolCall,
  { file_path: given }: JsonObject,
  activity: ActivityContext,
): Promise<{ notes: string[]; effects: Effect[] }> {
  if (typeof given !== 'string' || activity.loaded.bare || call.spec.input.bare) return { notes: [], effects: [] };
  const { workspace } = call.scope;
  const rules = gateOf(activity, call.spec).readRules;
  const covering = await workspace.scopedInstructions({ path: resolveToolPath(workspace.path, given), rules });
  // A path that counts from the workspace stays right when the workspace moves.
  const nameOf = ({ path }: Instructions): string => relative(workspace.path, path);

  const fresh: Instructions[] = [];
  for (const one of covering.files) if (await isFirstToGive(nameOf(one), call, activity)) fresh.push(one);
  const expanded = await workspace.expandImports({ files: fresh, rules });
  const notes: string[] = [];
  for (const one of expanded.files) {
    const { text } = await offloadIfLarge(activity, activity.redact(one.text).toWellFormed(), INLINE_BYTES);
    notes.push(
      `[The project's instructions for this file, from ${nameOf(one)}. Follow them as you do the others.]\n${text}`,
    );
  }
  for (const message of [...covering.warnings, ...expanded.warnings]) {
    const isNews = await isFirstWith('project-warning', message, call, activity);
    if (isNews) activity.feed.emit({ type: 'warning', message });
  }
  return { notes, effects: fresh.map((one) => ({ type: 'instructions_loaded', path: nameOf(one) })) };
}

async function isFirstToGive(name: string, call: ToolCall, activity: ActivityContext): Promise<boolean> {
  const { workingSet } = await activity.conversations.at(activity.session, call.at.head);
  if (workingSet.instructions.includes(name)) return false;
  return isFirstWith(`${call.at.head}.instructions`, name, call, activity);
}
