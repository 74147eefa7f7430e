/**
 * The activities for tool calls. A call goes through four stages:
 *
 * 1. `authorise`: may it run? Its input, hooks, permission rules and perhaps a person decide.
 * 2. `claimCall`, in `call.ts`: one write, which makes sure that it begins only once.
 * 3. `run`: the tool itself, and the hooks that follow it.
 * 4. `record`: its result joins the transcript.
 *
 * A call that must wait leaves the activity, and comes back through `runTool` with what it waited for.
 */

import type { CallReport, CallRequest, NewHead, ReportOf, RequestOf } from '../../contract/activities.js';
import { callLabel } from '../../policy/labels.js';
import { clip } from '../../policy/text.js';
import { redactDeep } from '../../secrets/index.js';
import { StoreError } from '../../store/errors.js';
import { endingOf } from '../../tools/bash.js';
import type { RegisteredTool } from '../../tools/index.js';
import type { ToolOutput } from '../../tools/tool.js';
import type { ActivityContext } from '../attempt.js';
import { untilDrained } from '../attempt.js';
import { afterChange, beforeChange } from '../checkpoints.js';
import { newHead, storedEntry, whileSavingProgress } from '../transcript.js';
import { workspaceOf } from '../workspace.js';
import { authorise } from './authorise.js';
import type { ToolCall } from './call.js';
import { callsAt, claimCall, findClaim } from './call.js';
import { whyWithheld } from './offered.js';
import type { FinishedCall } from './record.js';
import { record, recordedReport, storeResult } from './record.js';
import { errorOutput, HOST_LOST, NOT_RUN, run, stoppingIfTerminated } from './run.js';

/** Takes one call as far as it can go: to its result, or to something that the workflow must wait for. */
export function runTool(request: CallRequest, activity: ActivityContext): Promise<CallReport> {
  return whileSavingProgress(activity, request, reportOnCall(request, activity));
}

async function reportOnCall(request: CallRequest, activity: ActivityContext): Promise<CallReport> {
  const calls = await callsAt(activity, request.at);
  const call = calls[request.index];
  if (!call) throw new StoreError(`Reply ${request.at.head} has no call ${request.index}.`, true);
  const recorded = await recordedReport(call, activity);
  if (recorded) return recorded;

  showStart(call, activity);
  let goesOn = false;
  try {
    const outcome = await authoriseAndRun(call, request, activity).catch(
      (error): FinishedCall => ({ kind: 'finished', output: errorOutput(error, activity) }),
    );
    goesOn = outcome.kind === 'schedule';
    return outcome.kind === 'finished' ? await record(call, outcome, request, activity) : outcome;
  } finally {
    await afterChange(activity, { goesOn });
  }
}

/** Takes a checkpoint before a call that may change files. */
async function prepare(tool: RegisteredTool, { at, spec }: ToolCall, activity: ActivityContext): Promise<void> {
  if (tool.parallel || tool.leavesFilesAlone) return;
  await beforeChange(at, spec, activity, tool.writesOnlyItsInput);
}

async function authoriseAndRun(
  call: ToolCall,
  request: CallRequest,
  activity: ActivityContext,
): ReturnType<typeof run> {
  const tool = await findTool(call, activity);
  if (call.block.holdsSecrets)
    throw new Error('This call holds a secret that this worker does not know, so it was not run.');
  const earlier = await findClaim(call, activity);
  if (earlier) {
    await prepare(tool, call, activity);
    return run(tool, call, earlier, request, activity);
  }

  const authorisation = await authorise(tool, call, request, activity);
  if (authorisation.kind !== 'allowed') return authorisation;
  await prepare(tool, call, activity);
  activity.signal.throwIfAborted();
  return run(tool, call, await claimCall(call, authorisation.amendments, activity), request, activity);
}

async function findTool({ block, spec }: ToolCall, activity: ActivityContext): Promise<RegisteredTool> {
  const tool = spec.input.mode === 'direct' ? undefined : await activity.toolbox.find(block.name);
  if (!tool) throw new Error(`There is no tool named ${block.name}. Use one of those that you were given.`);
  const reason = whyWithheld(tool, spec, activity);
  if (reason) throw new Error(reason);
  return tool;
}

function showStart({ block: { id: callId, name, input: whole }, at }: ToolCall, activity: ActivityContext): void {
  const input = redactDeep(whole, (text) => clip(activity.redact(text), 2000));
  const label = callLabel({ name, input });
  activity.feed.emit({ type: 'tool_start', callId, tool: name, label, input }, `${at.key}.start`);
}

const CUT_SHORT: ToolOutput = {
  outcome: 'interrupted',
  text: 'This call was interrupted while it ran. Part of its work may have been done.',
};

/** Leaves the conversation valid when a turn ends among its calls. */
export async function abandonCalls(
  { at, withoutHost }: RequestOf<'abandonCalls'>,
  activity: ActivityContext,
): Promise<NewHead> {
  const calls = await callsAt(activity, at);
  for (const call of calls) {
    if (!(await storedEntry(activity, call.at.key, 'result')))
      await storeResult(activity, call, await stop(call, withoutHost, activity));
  }
  return newHead(activity, calls.at(-1)?.at.key ?? at.head);
}

async function stop(call: ToolCall, withoutHost: true | undefined, activity: ActivityContext): Promise<ToolOutput> {
  // Taking the claim keeps a late attempt from beginning the call after all.
  const claim = await claimCall(call, { abandoned: true }, activity);
  if (claim.abandoned) return NOT_RUN;
  const tool = await activity.toolbox.find(call.block.name).catch(() => undefined);
  if (tool && 'run' in tool && (withoutHost || claim.moves !== call.spec.moves)) return HOST_LOST;
  const resumedFrom = { host: claim.host, boot: claim.boot };
  return (await tool?.stop?.({ ...call.scope, services: activity, key: call.at.key, resumedFrom })) ?? CUT_SHORT;
}

/** Waits for a background command. It only reads the command's journal, so any attempt on that host can take over. */
export async function awaitCommand(
  request: RequestOf<'awaitCommand'>,
  activity: ActivityContext,
): Promise<ReportOf<'awaitCommand'>> {
  const workspace = workspaceOf(activity);
  const report = await stoppingIfTerminated(
    activity,
    () => untilDrained(activity, (signal) => workspace.awaitBackground(request, { signal })),
    () => workspace.stopBackground({ id: request.id }),
  );
  if (!report) return { ending: 'Its outcome is unknown, since it was not started here.' };
  return report.isOver ? { ending: endingOf(report, activity) } : {};
}
