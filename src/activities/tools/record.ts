/**
 * Stage 4: the call's one result. Whoever stores it first decides it, whether that is this attempt, a retry or an
 * interrupt.
 *
 * The follow-ups are stored before the result, and a command's output is deleted only after it. So a retry that finds
 * the result also finds the follow-ups, and one that finds no result can still read the output.
 */
import { createHash } from 'node:crypto';
import type { CallReport, CallRequest, Job } from '../../contract/activities.js';
import type { CallBlock, InputBlock } from '../../contract/blocks.js';
import type { Entry } from '../../contract/transcript.js';
import { resultText } from '../../conversation/index.js';
import { itemTokens } from '../../conversation/tokens.js';
import { oneLine } from '../../policy/text.js';
import type { ToolOutput } from '../../tools/tool.js';
import type { ActivityContext } from '../attempt.js';
import { appendEntry, offloadIfLarge, storedEntry } from '../transcript.js';
import type { ToolCall } from './call.js';

type ResultEntry = Extract<Entry, { kind: 'result' }>;

/** A call that has come to its end, by running or by being refused. */
export interface FinishedCall {
  kind: 'finished';
  output: ToolOutput;
  /** For the model, after the output. */
  notes?: string[];
  /** Why a hook wants the turn to end. */
  halt?: string;
  startedAt?: number;
}

/** What a call leaves for the workflow to do. */
interface FollowUps {
  jobs: Job[];
  halt?: string;
}

/** The report of a call that already has its result. */
export async function recordedReport(call: ToolCall, activity: ActivityContext): Promise<CallReport | undefined> {
  const entry = await storedEntry(activity, call.at.key, 'result');
  if (!entry) return undefined;
  const followUps = await activity.store.getValue<FollowUps>(activity.session, followUpsKey(call));
  activity.jobs.push(...(followUps?.jobs ?? []));
  return reportOf(call, entry, followUps?.halt, activity);
}

export async function record(
  call: ToolCall,
  { output, halt, ...details }: FinishedCall,
  { window, answer, reply }: CallRequest,
  activity: ActivityContext,
): Promise<CallReport> {
  const { store, session, jobs } = activity;
  if (halt !== undefined || jobs.length > 0)
    await store.putOnce<FollowUps>(session, followUpsKey(call), { jobs, halt });
  const answeredBy = reply?.sender ?? answer?.sender;
  return reportOf(call, await storeResult(activity, call, output, { ...details, window, answeredBy }), halt, activity);
}

/** Masks secrets, offloads a large output, and stores the rest. */
export async function storeResult(
  activity: ActivityContext,
  call: ToolCall,
  output: ToolOutput,
  {
    notes = [],
    window = Infinity,
    startedAt = Date.now(),
    answeredBy,
  }: { answeredBy?: string; notes?: string[]; window?: number; startedAt?: number } = {},
): Promise<ResultEntry> {
  const { outcome = 'done', inlineLimit = activity.config.context.offloadBytes } = output;
  // A token is about four bytes, so `window` bytes fill about a quarter of the window.
  const { text, dataRef } = await offloadIfLarge(
    activity,
    activity.redact(output.text),
    Math.min(inlineLimit, Math.max(window, 1024)),
  );
  const content: InputBlock[] = [
    ...[text, ...notes].map((part) => ({ type: 'text' as const, text: part })),
    ...(outcome === 'done' ? (output.media ?? []) : []),
  ];
  const { id: callId, name: tool } = call.block;
  const entry = await appendEntry(
    activity,
    { key: call.at.key, head: call.after },
    { kind: 'result', callId, tool, outcome, content, dataRef, file: output.file, effects: output.effects, answeredBy },
  );
  await call.scope.workspace.releaseCommand({ key: call.at.key });
  const durationMs = Date.now() - startedAt;
  for (const effect of entry.effects ?? [])
    if (effect.type === 'plan') activity.feed.emit({ type: 'plan', todos: effect.todos }, `${entry.id}.plan`);
  activity.feed.emit(
    { type: 'tool_end', callId, tool, outcome: entry.outcome, preview: previewOf(entry), durationMs },
    `${entry.id}.end`,
  );
  return entry;
}

function previewOf(entry: ResultEntry): string {
  return oneLine(resultText(entry), 160);
}

function reportOf(
  { block }: ToolCall,
  entry: ResultEntry,
  halt: string | undefined,
  { toolbox }: ActivityContext,
): CallReport {
  const { outcome, id: head, effects } = entry;
  const digest = toolbox.findLocal(block.name)?.waits?.(block.input, outcome) ? undefined : digestOf(block, entry);
  return {
    kind: 'result',
    outcome,
    preview: previewOf(entry),
    head,
    tokens: itemTokens([entry]),
    halt,
    digest,
    effects,
  };
}

/** Equal for calls with the same input and result, by which the workflow finds a loop. */
function digestOf({ name, input }: CallBlock, { content }: ResultEntry): string {
  // A description is for people, and a model words it anew each time.
  const fields = Object.entries(input)
    .filter(([field]) => field !== 'description')
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return createHash('sha256')
    .update(JSON.stringify([name, fields, content]))
    .digest('base64url')
    .slice(0, 8);
}

function followUpsKey({ at }: ToolCall): string {
  return `${at.key}.aftermath`;
}
