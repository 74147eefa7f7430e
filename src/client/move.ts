/** Giving up a session's host. Its subagents are workflows of their own, and may be the only ones to have missed it. */
import type { Client } from '@temporalio/client';
import { moveUpdate, statusQuery } from '../contract/handlers.js';
import type { Moved, MoveInput } from '../contract/move.js';

export async function moveSession(temporal: Client, sessionId: string, order: MoveInput): Promise<Moved> {
  const { state, subagents } = await temporal.workflow.getHandle(sessionId).query(statusQuery);
  const waiting = state === 'awaiting_host' ? [sessionId] : [];
  for (const { session } of subagents)
    if ((await temporal.workflow.getHandle(session).query(statusQuery)).state === 'awaiting_host')
      waiting.push(session);

  const tell = (id: string): Promise<Moved> =>
    temporal.workflow.getHandle(id).executeUpdate(moveUpdate, { args: [order] });
  // The first moves them all, and the others need only stop waiting. If none waits, the session itself says so.
  const [first = sessionId, ...others] = waiting;
  const moved = await tell(first);
  await Promise.allSettled(others.map(tell));
  return moved;
}
