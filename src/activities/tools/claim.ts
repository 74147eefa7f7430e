/**
 * Stage 2: the claim. It is the one write that decides whether a call begins, and the store lets only one writer win.
 *
 * Invariant: no tool runs without a claim, and only the attempt that made the claim may assume that nothing has
 * happened yet.
 * - Death before the claim: nothing has run, so the retry authorises the call again. Its hooks may run twice.
 * - Death after the claim: the retry finds it, and skips authorisation. The tool may or may not have begun, so it is
 *   called again only if it is `replaySafe`. Otherwise the model is told that the outcome is unknown.
 * - An interrupt claims the call too, as abandoned. Whichever of the two is first decides.
 */
import type { JsonObject } from '../../contract/blocks.js';
import { type Boot, thisBoot } from '../../system/processes.js';
import type { ActivityContext } from '../attempt/index.js';
import type { ToolCall } from './call.js';

/** What hooks made of a call before it began. */
export interface Amendments {
  /** Where a hook rewrote it. */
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

/** Returns the claim that stands, which is another's if that one was first. */
export async function claimCall(
  { at, spec }: ToolCall,
  terms: Amendments | { abandoned: true },
  { store, session }: ActivityContext,
): Promise<Claim> {
  const ours: StoredClaim = { ...thisBoot(), startedAt: Date.now(), moves: spec.moves, ...terms };
  const { won, value } = await store.putOnce(session, at.key, ours);
  return { ...value, resumed: !won };
}
