/** One tool call of a stored reply, and the writing of its one result. */
import type { At } from '../contract/activities.js';
import type { CallBlock, InputBlock, JsonObject } from '../contract/blocks.js';
import type { Entry, FileVersion, Profile } from '../contract/transcript.js';
import type { Boot } from '../host/processes.js';
import { callsOf, textOf } from '../policy/conversation.js';
import { oneLine } from '../policy/text.js';
import { lineage } from '../store/conversations.js';
import { releaseCommand } from '../tools/bash/cleanup.js';
import { read } from '../tools/files/read.js';
import type { ToolOutput, ToolScope } from '../tools/tool.js';
import { offloaded } from './offloaded.js';
import { append, profileOf, replyAt } from './records.js';
import type { Step } from './step.js';

export interface ToolCall {
  block: CallBlock;
  /** `head` is the reply. `key` names the call's claim and its result. */
  at: At;
  /** The entry that the result follows. Ids are known beforehand, so parallel results chain up in the calls' order. */
  after: string;
  profile: Profile;
  scope: ToolScope;
}

/** The claim that is written before a call begins. */
export interface Start extends Boot {
  startedAt: number;
  /** Where a hook changed it. */
  input?: JsonObject;
  /** What hooks had to tell the model. */
  context?: string[];
  /** An interrupt took the claim first, so the call must never begin. */
  abandoned?: true;
}

export type ResultEntry = Extract<Entry, { kind: 'result' }>;

export async function callsAt(step: Step, at: At): Promise<ToolCall[]> {
  const [reply, profile] = await Promise.all([replyAt(step, at.head), profileOf(step, at.profile)]);
  const scope = { session: step.session, workspace: profile.workspace };
  return callsOf(reply).map((block, index) => ({
    block,
    at: { ...at, key: `${reply.id}.${index}` },
    after: index === 0 ? reply.id : `${reply.id}.${index - 1}`,
    profile,
    scope,
  }));
}

/**
 * The files that earlier calls read or changed, newest first. They come from the transcript, so they hold on any
 * worker, through a compaction and in a fork, and a subagent has its own.
 */
export async function* knownFiles(step: Step, call: ToolCall): AsyncGenerator<FileVersion> {
  let sameReply = true;
  for await (const entry of lineage(step.store, step.session, call.after)) {
    if (entry.kind === 'start') return;
    sameReply &&= entry.kind === 'result';
    if (entry.kind !== 'result') continue;
    const { file, tool } = entry;
    // The model wrote this call before it saw what the calls beside it read.
    if (file && !(sameReply && tool === read.name)) yield file;
  }
}

/** Redacts, offloads and stores. Whoever stores first, a retry or an interrupt, gives the call its result. */
export async function storeResult(
  step: Step,
  call: ToolCall,
  output: ToolOutput,
  {
    notes = [],
    window = Infinity,
    startedAt = Date.now(),
  }: { notes?: string[]; window?: number; startedAt?: number } = {},
): Promise<ResultEntry> {
  const { outcome = 'done', inlineLimit = step.config.context.offloadBytes } = output;
  // As many bytes as the window has tokens are about a quarter of it.
  const { text, dataRef } = await offloaded(
    step,
    step.redact(output.text),
    Math.min(inlineLimit, Math.max(window, 1024)),
  );
  const content: InputBlock[] = [
    ...[text, ...notes].map((part) => ({ type: 'text' as const, text: part })),
    ...(outcome === 'done' ? (output.media ?? []) : []),
  ];
  const { id: callId, name: tool } = call.block;
  const entry = await append(
    step,
    { key: call.at.key, head: call.after },
    { kind: 'result', callId, tool, outcome, content, dataRef, file: output.file },
  );
  await releaseCommand(step, call.scope, call.at.key);
  const durationMs = Date.now() - startedAt;
  step.feed.emit(
    { type: 'tool_end', callId, tool, outcome: entry.outcome, preview: previewOf(entry), durationMs },
    `${entry.id}.end`,
  );
  return entry;
}

export function previewOf({ content }: ResultEntry): string {
  return oneLine(textOf(content), 160);
}
