/** Following a session's events, and waiting for a turn's result. Both outlast a restart of Temporal or the database. */
import type { Client } from '@temporalio/client';
import type { SessionEvent } from '../contract/events.js';
import { failedToOpen, type TurnEnd, type TurnResult } from '../contract/result.js';
import { getText } from '../store/blobs.js';
import { lastTurnEnd } from '../store/conversations.js';
import type { Store } from '../store/store.js';
import { completionOf } from './completion.js';
import { sittingOutRestarts, throughRestarts } from './database-outage.js';
import { EndedError, InputError, StopFailureError } from './errors.js';
import { recordOf } from './transcripts.js';

/** A message that a session has accepted. */
export interface Receipt {
  sessionId: string;
  messageId?: string;
  /** The place in the session's events from which the message's own follow. */
  cursor?: string;
  /** The workflow run that accepted it. */
  runId?: string;
}

export async function* eventsOf(
  temporal: Client,
  store: Store,
  { sessionId, cursor, runId }: Receipt,
  { signal, patient }: { signal?: AbortSignal; patient?: boolean },
): AsyncGenerator<SessionEvent> {
  const over = new AbortController();
  const follow = signal ? AbortSignal.any([signal, over.signal]) : over.signal;
  const stop = (): void => over.abort();
  completionOf(temporal, sessionId, follow, runId).then(stop, stop);
  const seen = new Set<string>();
  const sitOut = sittingOutRestarts(signal);
  try {
    // The store waits for the database while it follows, but not for its last read, once the workflow has closed.
    for (;;) {
      try {
        for await (const event of store.readFeed(sessionId, { cursor, follow, patient })) {
          ({ cursor } = event);
          if (event.id === undefined || seen.size < seen.add(event.id).size) yield event;
        }
        return;
      } catch (error) {
        await sitOut(error);
      }
    }
  } finally {
    stop();
  }
}

export async function resultOf(
  temporal: Client,
  store: Store,
  receipt: Receipt,
  signal: AbortSignal = new AbortController().signal,
): Promise<TurnResult> {
  const { sessionId, messageId } = receipt;
  const end = await (messageId === undefined
    ? lastEnd(temporal, store, sessionId, signal)
    : endFor(temporal, store, { ...receipt, messageId }, signal));

  const { truncated: _, textRef, ...rest } = end;
  const whole = textRef && (await throughRestarts(signal, () => getText(store, sessionId, textRef)));
  if (end.outcome !== 'failed') return whole ? { ...rest, outcome: end.outcome, text: whole } : end;
  throw new StopFailureError(whole ? { ...end, failure: { ...end.failure, last_assistant_message: whole } } : end);
}

async function lastEnd(temporal: Client, store: Store, sessionId: string, signal: AbortSignal): Promise<TurnEnd> {
  const end =
    (await completionOf(temporal, sessionId, signal)) ??
    (await throughRestarts(signal, async () => lastTurnEnd(store, sessionId, (await recordOf(store, sessionId)).head)));
  if (!end) throw new InputError(`Session ${sessionId} has not had a turn yet. Send it a message.`);
  return end;
}

/** Only a turn that names the message counts. The session's last result may be the answer to another. */
async function endFor(
  temporal: Client,
  store: Store,
  receipt: Receipt & { messageId: string },
  signal: AbortSignal,
): Promise<TurnEnd> {
  const { sessionId, messageId, runId } = receipt;
  for await (const event of eventsOf(temporal, store, receipt, { signal, patient: true })) {
    if (event.type !== 'turn_end' || !event.messageIds.includes(messageId)) continue;
    // The workflow's own failure says whether the caller's input was at fault.
    if (failedToOpen(event.end)) await completionOf(temporal, sessionId, signal, runId);
    return event.end;
  }
  const unanswered = `No turn answered the message ${messageId}.`;
  // A workflow that failed says why.
  await completionOf(temporal, sessionId, signal, runId).catch((error: unknown) => {
    throw error instanceof EndedError ? new Error(`${unanswered} ${error.message}`, { cause: error.cause }) : error;
  });
  // Old events are pruned. The record still says which message the last finished turn took up.
  const end = await throughRestarts(signal, async () => {
    const { head, messageIds, state } = await recordOf(store, sessionId);
    const wasLast = messageIds.at(-1) === messageId && ['answered', 'interrupted', 'failed'].includes(state);
    return wasLast && lastTurnEnd(store, sessionId, head);
  });
  if (end) return end;
  throw new Error(`${unanswered} The workflow of session ${sessionId} closed first, or its events were pruned.`);
}
