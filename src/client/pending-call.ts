/** The whole of a call that waits for approval. The approval itself passes through history, so it has only 4 KB. */

import type { JsonObject } from '../contract/blocks.js';
import type { PendingCall } from '../contract/pages.js';
import type { PendingApproval } from '../contract/result.js';
import { redactDeep, redactor } from '../host/secrets.js';
import { callsOf } from '../policy/context/conversation.js';
import type { Store } from '../store/store.js';

/** Undefined if the store does not hold the call. A mask that is already in the stored input stays as it is. */
export async function readPendingCall(
  store: Store,
  { id, session }: Pick<PendingApproval, 'id' | 'session'>,
  secrets: string[],
): Promise<PendingCall | undefined> {
  const [, replyId, index] = /^(.+)\.(\d+)$/s.exec(id) ?? [];
  if (replyId === undefined) return undefined;
  const [reply, amendments] = await Promise.all([
    store.getEntry(session, replyId),
    store.getValue<{ input?: JsonObject }>(session, `${id}.ask`),
  ]);
  const call = reply?.kind === 'reply' ? callsOf(reply)[Number(index)] : undefined;
  if (!call) return undefined;
  const input = redactDeep(amendments?.input ?? call.input, redactor(secrets));
  return { tool: call.name, input, rewritten: amendments?.input !== undefined };
}
