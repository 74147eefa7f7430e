import { once } from 'node:events';
import type { CallReport, CallRequest, Job } from '../contract/activities.js';
import type { JsonObject } from '../contract/blocks.js';
import { thisBoot } from '../host/processes.js';
import { redactDeep } from '../host/secrets.js';
import { callLabel } from '../policy/labels.js';
import { clip, messageOf } from '../policy/text.js';
import { itemTokens } from '../policy/tokens.js';
import { StoreError } from '../store/errors.js';
import { agentTool } from '../tools/agent.js';
import { ignoredFieldNotes, withoutUnknownFields } from '../tools/input.js';
import type { CallContext, Tool, ToolOutput } from '../tools/tool.js';
import type { RegisteredTool } from '../tools/toolbox.js';
import { NOT_RUN } from './abandon-calls.js';
import { afterCall, hasPostHooks } from './after-call.js';
import { clearCall } from './clear-call.js';
import { delegate, subagentOutput } from './delegate.js';
import { gateOf, storedEntry, whileSaving } from './records.js';
import { type Step, untilDrained } from './step.js';
import {
  callsAt,
  knownFiles,
  previewOf,
  type ResultEntry,
  type Start,
  storeResult,
  type ToolCall,
} from './tool-call.js';

/** What a call leaves for the workflow besides its result. Stored first, so that a crash loses neither. */
interface Aftermath {
  jobs: Job[];
  halt?: string;
}

type Finished = { kind: 'finished'; output: ToolOutput; notes?: string[]; halt?: string; startedAt?: number };

const UNKNOWN: ToolOutput = {
  outcome: 'unknown',
  text: 'The worker stopped while this call ran, so its outcome is unknown. It was not run again: check before you repeat it.',
};

/** Takes one call as far as it can go: to its result, to a question for the user, or to a subagent. */
export function runTool(request: CallRequest, step: Step): Promise<CallReport> {
  return whileSaving(step, request, advance(request, step));
}

async function advance(request: CallRequest, step: Step): Promise<CallReport> {
  const call = (await callsAt(step, request.at))[request.index];
  if (!call) throw new StoreError(`Reply ${request.at.head} has no call ${request.index}.`, true);
  const aftermathKey = `${call.at.key}.aftermath`;

  const stored = await storedEntry(step, call.at.key, 'result');
  if (stored) {
    const aftermath = await step.store.getClaim<Aftermath>(step.session, aftermathKey);
    step.jobs.push(...(aftermath?.jobs ?? []));
    return reportOf(stored, aftermath?.halt);
  }

  const next = await carryOut(call, request, step).catch(
    (error): Finished => ({ kind: 'finished', output: asOutput(error, step) }),
  );
  if (next.kind !== 'finished') return next;
  const { output, notes, halt, startedAt } = next;
  if (halt !== undefined || step.jobs.length > 0)
    await step.store.claim<Aftermath>(step.session, aftermathKey, { jobs: step.jobs, halt });
  return reportOf(await storeResult(step, call, output, { notes, startedAt, window: request.window }), halt);
}

async function carryOut(
  call: ToolCall,
  request: CallRequest,
  step: Step,
): Promise<Finished | Exclude<CallReport, { kind: 'result' }>> {
  const { block, at } = call;
  const shown = redactDeep(block.input, (text) => clip(step.redact(text), 2000));
  step.feed.emit(
    {
      type: 'tool_start',
      callId: block.id,
      tool: block.name,
      label: callLabel({ ...block, input: shown }),
      input: shown,
    },
    `${at.key}.start`,
  );
  const tool = await findTool(call, step);

  let start = await step.store.getClaim<Start>(step.session, at.key);
  let resumed = true;
  if (!start) {
    const clearance = await clearCall(tool, call, request, step);
    if (clearance.kind === 'ask') return clearance;
    if (clearance.kind === 'refuse') return { ...clearance, kind: 'finished' };
    step.signal.throwIfAborted();
    const { input, context } = clearance;
    const claim = await step.store.claim<Start>(step.session, at.key, {
      ...thisBoot(),
      startedAt: Date.now(),
      input,
      context,
    });
    start = claim.value;
    resumed = !claim.won;
  }
  if (start.abandoned) return { kind: 'finished', output: NOT_RUN };

  const input = start.input ?? block.input;
  let output: ToolOutput;
  if ('run' in tool)
    output = await execute(
      tool,
      input,
      call,
      { resumedFrom: resumed ? start : undefined, window: request.window },
      step,
    );
  else if (request.subagent) output = await subagentOutput(request.subagent, step);
  else return { kind: 'delegate', delegation: await delegate(input, call, step) };

  const after = await afterCall(call, start, output, step);
  const notes = [...ignoredFieldNotes(tool, input), ...(start.context ?? []), ...after.notes];
  return { kind: 'finished', ...after, notes, startedAt: start.startedAt };
}

async function findTool({ block, profile }: ToolCall, step: Step): Promise<RegisteredTool> {
  if (block.name === agentTool.name && profile.parent !== undefined)
    throw new Error('A subagent cannot start subagents.');
  const tool = profile.input.mode === 'direct' ? undefined : await step.toolbox.find(block.name);
  if (!tool) throw new Error(`There is no tool named ${block.name}. Use one of those that you were given.`);
  return tool;
}

async function execute(
  tool: Tool,
  input: JsonObject,
  call: ToolCall,
  { resumedFrom, window }: Pick<CallContext, 'resumedFrom' | 'window'>,
  step: Step,
): Promise<ToolOutput> {
  const outputKey = `${call.at.key}.output`;
  if (resumedFrom && !tool.replaySafe)
    return (await step.store.getClaim<ToolOutput>(step.session, outputKey)) ?? UNKNOWN;

  const gate = gateOf(step, call.profile);
  const run = async (signal: AbortSignal): Promise<ToolOutput> => {
    const given = resumedFrom ? await withoutUnknownFields(tool.input, input) : input;
    const running = tool.run(await tool.input.parseAsync(given), {
      ...call.scope,
      services: step,
      key: call.at.key,
      resumedFrom,
      window,
      signal,
      onOutput: (text) => step.feed.stream({ type: 'tool_output', callId: call.block.id, text }),
      mayRead: (path) => gate.mayRead(path),
      knownFiles: () => knownFiles(step, call),
    });
    // A tool that ignores its signal must not hold up an interrupt.
    const aborted = signal.aborted ? Promise.resolve() : once(signal, 'abort');
    const output = await Promise.race([running, aborted.then(() => Promise.reject(signal.reason))]).catch((error) => {
      signal.throwIfAborted();
      return asOutput(error, step);
    });
    return output;
  };
  // Work that outlives an attempt need not hold up a worker that drains: the next one picks it up.
  const output = await (tool.stop ? untilDrained(step, run) : run(step.signal));

  // A crash during the hooks must not turn a known outcome into an unknown one.
  if (!tool.replaySafe && hasPostHooks(step))
    await step.store.claim(step.session, outputKey, redactDeep(output, step.redact));
  return output;
}

/** A failure of the call's own is the model's to deal with. The store's, or an abort, ends the attempt instead. */
function asOutput(error: unknown, step: Step): ToolOutput {
  const aborted =
    step.signal.aborted || (step.draining.aborted && error instanceof Error && error.name === 'AbortError');
  if (aborted || error instanceof StoreError) throw error;
  return { outcome: 'error', text: messageOf(error) || 'The tool failed, and gave no reason.' };
}

function reportOf(entry: ResultEntry, halt: string | undefined): CallReport {
  return {
    kind: 'result',
    outcome: entry.outcome,
    preview: previewOf(entry),
    head: entry.id,
    tokens: itemTokens([entry]),
    halt,
  };
}
