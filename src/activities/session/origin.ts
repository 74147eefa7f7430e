/** The fields by which the hooks `MessageReceived` and `MessageSent` say where a message came from. */
import type { JsonObject } from '../../contract/blocks.js';
import { chatOfSession } from '../../policy/chat-names.js';
import type { ActivityContext } from '../attempt.js';

export function originOf(session: string, sender: string | undefined): JsonObject {
  const channel = chatOfSession(session)?.channel;
  return { ...(channel && { channel }), ...(sender && { sender }) };
}

/** An answer is for whoever spoke last. */
export async function originOfAnswer({ store, session }: ActivityContext, head: string): Promise<JsonObject> {
  for await (const entry of store.ancestry(session, head)) {
    if (entry.kind === 'user' && entry.origin === 'person') return originOf(session, entry.sender);
  }
  return originOf(session, undefined);
}
