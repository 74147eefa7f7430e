/** One tool call of a stored reply, what it can know of the calls before it, and stage 2: its claim. */

import { createHash } from 'node:crypto';
import type { Position } from '../../contract/activities.js';
import type { CallBlock, JsonObject } from '../../contract/blocks.js';
import type { FileVersion, SessionSpec } from '../../contract/transcript.js';
import { callsOf } from '../../conversation/index.js';
import { lineage } from '../../store/conversations.js';
import { resolveToolPath } from '../../system/paths.js';
import { type Boot, thisBoot } from '../../system/processes.js';
import type { ToolScope } from '../../tools/tool.js';
import type { ActivityContext } from '../attempt.js';
import { loadSpec, replyAt, withSecrets } from '../transcript.js';
import { workspaceOf } from '../workspace.js';

export interface ToolCall {
  block: CallBlock;
  /** `head` is the reply. `key` names the call's claim and its result. */
  at: Position;
  /** The entry that the result follows. Ids are known beforehand, so parallel results chain up in the calls' order. */
  after: string;
  spec: SessionSpec;
  scope: ToolScope;
}

export async function callsAt(activity: ActivityContext, at: Position): Promise<ToolCall[]> {
  const [reply, spec] = await Promise.all([replyAt(activity, at.head), loadSpec(activity, at.profile)]);
  const scope = { session: activity.session, workspace: workspaceOf(activity, spec) };
  return callsOf(reply).map((block, index) => ({
    block: withSecrets(block, activity),
    at: { ...at, key: `${reply.id}.${index}` },
    after: index === 0 ? reply.id : `${reply.id}.${index - 1}`,
    spec,
    scope,
  }));
}

/**
 * The files that earlier calls read or changed, newest first. They come from the transcript, so they hold on any
 * worker, through a compaction and in a fork, and a subagent has its own.
 */
export async function* knownFiles(activity: ActivityContext, call: ToolCall): AsyncGenerator<FileVersion> {
  let sameReply = true;
  for await (const entry of lineage(activity.store, activity.session, call.after)) {
    if (entry.kind === 'start') return;
    sameReply &&= entry.kind === 'result';
    if (entry.kind !== 'result') continue;
    const { file, tool } = entry;
    // The model wrote this call before it saw what the calls beside it read.
    if (file && !(sameReply && activity.toolbox.findLocal(tool)?.showsFiles)) yield file;
  }
}

/**
 * Whether this call is the first to give the model `text` under `topic`. Calls that run side by side cannot see each
 * other's results, so they settle it through the store. Every attempt at a call gets the same answer.
 */
export async function isFirstWith(
  topic: string,
  text: string,
  { at }: ToolCall,
  { store, session }: ActivityContext,
): Promise<boolean> {
  const key = `${topic}-${createHash('sha256').update(text).digest('hex').slice(0, 16)}`;
  return (await store.putOnce(session, key, { call: at.key })).value.call === at.key;
}

/** The fields that every tool hook gets. Hooks always see an absolute `file_path`. */
export function hookFields({ block, scope }: ToolCall, input: JsonObject): JsonObject {
  const path = typeof input.file_path === 'string' && {
    file_path: resolveToolPath(scope.workspace.path, input.file_path),
  };
  return { tool_name: block.name, tool_input: { ...input, ...path }, tool_use_id: block.id };
}

/** What hooks made of a call before it began. */
export interface Amendments {
  /** The call's input, where a hook rewrote it. */
  input?: JsonObject;
  /** What hooks had to tell the model. */
  context?: string[];
}

interface StoredClaim extends Boot, Amendments {
  startedAt: number;
  /** The session's count of moves, by which a claim shows that it was made on a host that is gone. */
  moves?: number;
  /** An interrupt was first, so the call must never begin. */
  abandoned?: true;
}

export interface Claim extends StoredClaim {
  /** Another attempt made the claim, and may have begun the call. */
  resumed: boolean;
}

export async function findClaim({ at }: ToolCall, { store, session }: ActivityContext): Promise<Claim | undefined> {
  const stored = await store.getValue<StoredClaim>(session, at.key);
  return stored && { ...stored, resumed: true };
}

/**
 * Stage 2: the claim. It is the one write that decides whether a call begins, and the store lets only one writer win.
 *
 * Invariant: no tool runs without a claim, and only the attempt that made the claim may assume that nothing has
 * happened yet.
 * - Death before the claim: nothing has run, so the retry authorises the call again. Its hooks may run twice.
 * - Death after the claim: the retry finds it, and skips authorisation. The tool may or may not have begun, so it is
 *   called again only if it is `replaySafe`. Otherwise the model is told that the outcome is unknown.
 * - An interrupt claims the call too, as abandoned. Whichever of the two is first decides.
 * Returns the claim that stands, which is another's if that one was first.
 */
export async function claimCall(
  { at, spec }: ToolCall,
  terms: Amendments | { abandoned: true },
  { store, session }: ActivityContext,
): Promise<Claim> {
  const ours: StoredClaim = { ...thisBoot(), startedAt: Date.now(), moves: spec.moves, ...terms };
  const { won, value } = await store.putOnce(session, at.key, ours);
  return { ...value, resumed: !won };
}
