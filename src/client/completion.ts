/** Waiting for a session's workflow to close. It needs no worker, and outlasts a restart of the server. */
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
import type { StopFailure, TurnEnd, TurnResult } from '../contract/result.js';
import { withAnySignal } from '../host/signals.js';
import { EndedError, unwrapRefusal } from './errors.js';

/** gRPC's UNAVAILABLE. */
const UNAVAILABLE = 14;
const PATIENCE_MS = 60_000;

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
  for (let downSince: number | undefined; ; await sleep(200, undefined, { signal })) {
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
