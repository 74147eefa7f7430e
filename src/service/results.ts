/** Following a session's events, and waiting for its results. It needs no worker, and outlasts a restart of Temporal or the database. */

import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ApplicationFailure,
  CancelledFailure,
  type Client,
  isGrpcServiceError,
  WorkflowFailedError,
  WorkflowNotFoundError,
} from '@temporalio/client';
import type { SessionEvent } from '../contract/events.js';
import type { Receipt } from '../contract/pages.js';
import { failedToOpen, type StopFailure, type TurnEnd, type TurnResult } from '../contract/result.js';
import { getText } from '../store/blobs.js';
import { lastTurnEnd } from '../store/conversations.js';
import { DatabaseAway } from '../store/errors.js';
import type { Store } from '../store/store.js';
import { withAnySignal } from '../system/signals.js';
import { workflowOf } from './availability.js';
import { EndedError, InputError, ServiceError, StopFailureError, unwrapRefusal } from './errors.js';
import { recordOf } from './transcripts.js';

/** gRPC's UNAVAILABLE. */
const UNAVAILABLE = 14;
/** A caller who has waited hours for a turn should not lose it to a restart just as it ends. */
const PATIENCE_MS = 60_000;
const PAUSE_MS = 200;

export type { Receipt };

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
  return wholeResult(store, sessionId, end, signal);
}

/** Throws a `StopFailureError` for a turn that failed. */
export async function wholeResult(
  store: Store,
  sessionId: string,
  end: TurnEnd,
  signal?: AbortSignal,
): Promise<TurnResult> {
  const { truncated: _, textRef, ...rest } = end;
  const whole = textRef && (await throughRestarts(signal, () => getText(store, sessionId, textRef)));
  if (end.outcome !== 'failed') return whole ? { ...rest, outcome: end.outcome, text: whole } : end;
  throw new StopFailureError(whole ? { ...end, failure: { ...end.failure, last_assistant_message: whole } } : end);
}

/** Searches the events so far for the end of the message's turn. If there is none, a wait can begin at `cursor`. */
export function searchForEnd(
  store: Store,
  { sessionId, messageId = '', cursor }: Receipt,
  signal?: AbortSignal,
): Promise<{ end?: TurnEnd; cursor?: string }> {
  return throughRestarts(signal, async () => {
    signal?.throwIfAborted();
    const newest = await store.feedEnd(sessionId);
    for await (const event of store.readFeed(sessionId, { cursor, types: ['turn_end'] })) {
      // Why a session could not open is for its workflow to say, so that end is left to the wait.
      if (event.type === 'turn_end' && event.messageIds.includes(messageId))
        return failedToOpen(event.end) ? { cursor } : { end: event.end };
    }
    return { cursor: newest };
  });
}

/** Resolves, with the cursor just before it, when the turn's end is stored or the workflow has closed without one. */
export async function untilTurnEnds(
  temporal: Client,
  store: Store,
  { sessionId, messageId = '', cursor }: Receipt,
  signal: AbortSignal,
): Promise<string | undefined> {
  let before = cursor;
  for await (const event of eventsOf(temporal, store, { sessionId, cursor }, { signal, patient: true })) {
    if (event.type === 'turn_end' && event.messageIds.includes(messageId)) return before;
    // The feed would go on to its end, which may be far.
    signal.throwIfAborted();
    before = event.cursor;
  }
  signal.throwIfAborted();
  // The events also end when Temporal fails, which says nothing of the turn.
  await workflowOf(temporal, sessionId);
  return before;
}

async function lastEnd(temporal: Client, store: Store, sessionId: string, signal: AbortSignal): Promise<TurnEnd> {
  const end =
    (await completionOf(temporal, sessionId, signal)) ??
    (await throughRestarts(signal, async () => lastTurnEnd(store, sessionId, (await recordOf(store, sessionId)).head)));
  if (!end)
    throw new InputError(`Session ${sessionId} has not had a turn yet. Send it a message.`, { code: 'conflict' });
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
    throw error instanceof EndedError
      ? new ServiceError('unanswered', `${unanswered} ${error.message}`, { cause: error.cause })
      : error;
  });
  // Old events are pruned. The record still says which message the last finished turn took up.
  const end = await throughRestarts(signal, async () => {
    const { head, messageIds, state } = await recordOf(store, sessionId);
    const wasLast = messageIds.at(-1) === messageId && ['answered', 'interrupted', 'failed'].includes(state);
    return wasLast && lastTurnEnd(store, sessionId, head);
  });
  if (end) return end;
  throw new ServiceError(
    'unanswered',
    `${unanswered} The workflow of session ${sessionId} closed first, or its events were pruned.`,
  );
}

/**
 * Of the latest workflow, or of the run `runId` and those that continue it. Undefined where only the store can say: the
 * workflow was cancelled, or Temporal no longer has it.
 */
export async function completionOf(
  temporal: Client,
  workflowId: string,
  signal: AbortSignal,
  runId?: string,
): Promise<TurnEnd | undefined> {
  try {
    return await throughOutages(temporal, signal, () => temporal.workflow.getHandle(workflowId, runId).result());
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return undefined;
    if (!(error instanceof WorkflowFailedError)) throw error;
    const { cause } = error;
    if (cause instanceof CancelledFailure) return undefined;
    if (!(cause instanceof ApplicationFailure))
      throw new EndedError(`Session ${workflowId} was ended from outside: ${cause?.message}`, { cause });
    if (cause.type !== 'StopFailure') throw unwrapRefusal(error);
    const [failure, spent] = cause.details as [StopFailure, Omit<TurnResult, 'outcome' | 'text'>];
    return { outcome: 'failed', text: '', ...spent, failure };
  }
}

/** Repeats a call that is safe to repeat, for as long as the server may only be restarting. */
export async function throughOutages<T>(temporal: Client, signal: AbortSignal, call: () => Promise<T>): Promise<T> {
  for (let downSince: number | undefined; ; await sleep(PAUSE_MS, undefined, { signal })) {
    const began = Date.now();
    try {
      return await withAnySignal([signal], (polls) => {
        // The SDK adds a listener for each long poll and removes none, and Node would warn of that in any long session.
        setMaxListeners(0, polls);
        return temporal.withAbortSignal(polls, call);
      });
    } catch (error) {
      signal.throwIfAborted();
      const cause = error instanceof Error && (error.cause ?? error);
      // A call that lasted this long had reached the server, so this is a new outage.
      if (downSince === undefined || Date.now() - began > PATIENCE_MS) downSince = Date.now();
      if (!isGrpcServiceError(cause) || cause.code !== UNAVAILABLE || Date.now() - downSince > PATIENCE_MS) throw error;
    }
  }
}

/** For one wait. Given an error, the function returns when it is time to try again, or else throws that error. */
function sittingOutRestarts(signal?: AbortSignal): (error: unknown) => Promise<void> {
  let awaySince: number | undefined;
  return async (error) => {
    awaySince ??= Date.now();
    if (!(error instanceof DatabaseAway) || signal?.aborted || Date.now() - awaySince > PATIENCE_MS) throw error;
    await sleep(PAUSE_MS);
  };
}

/** Repeats a read for as long as the database may only be restarting. */
async function throughRestarts<T>(signal: AbortSignal | undefined, read: () => Promise<T>): Promise<T> {
  const sitOut = sittingOutRestarts(signal);
  for (;;) {
    try {
      return await read();
    } catch (error) {
      await sitOut(error);
    }
  }
}
