/** Stage 3: running a call that has been claimed, and then the hooks that follow it. */
import { once } from 'node:events';
import type { CallRequest } from '../../contract/activities.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { Parking, Resolution } from '../../contract/parking.js';
import { messageOf } from '../../policy/text.js';
import { redactDeep } from '../../secrets/index.js';
import { StoreError } from '../../store/errors.js';
import type { RegisteredTool } from '../../tools/index.js';
import { ignoredFieldNotes, withoutUnknownFields } from '../../tools/schema/unknown-fields.js';
import type { CallContext, ParkingContext, ParkingTool, Tool, ToolOutput } from '../../tools/tool.js';
import { type ActivityContext, untilDrained } from '../attempt/index.js';
import { gateOf } from '../workspace.js';
import { isFirstWith, knownFiles, type ToolCall } from './call.js';
import type { Claim } from './claim.js';
import { hasPostHooks, runPostHooks } from './post-hooks.js';
import type { FinishedCall } from './record.js';
import { stoppingIfTerminated } from './terminated.js';
import { toolNews } from './tool-news.js';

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

/** A failure of the call's own is the model's to deal with. The store's, or an abort, ends the attempt instead. */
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
