/**
 * A session, from the top. Each pass of the loop does one small thing.
 *
 * Invariant: between two passes, `state` holds all that the session knows, and no activity of the loop is under way. So
 * the workflow can continue as new there, inside a turn or while it waits. That is the rollover. It first waits for
 * background work to end, and message handlers only change state, so nothing is in flight. Temporal closes the old run and
 * starts the new one in one transaction: a worker that dies around it leaves one or the other, never neither.
 */

import {
  ActivityFailure,
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  continueAsNew,
  workflowInfo,
} from '@temporalio/workflow';
import type { TurnEnd, TurnResult } from '../contract/result.js';
import { NO_TOTALS } from '../policy/spend.js';
import { enforceTimeLimit, spentSoFar, stopClockWhileWaiting } from './budget.js';
import { watchCommands } from './calls/background-commands.js';
import { workOnCalls } from './calls/index.js';
import { keepCallerInformed, updateParent } from './calls/parent-link.js';
import { adoptEarlierSubagents } from './calls/subagents.js';
import { interrupt, setHandlers } from './handlers.js';
import { open } from './open.js';
import { markRun } from './patches.js';
import { failureText } from './perform.js';
import { Session } from './session.js';
import { type Assignment, type State, upgraded } from './state.js';
import { beginTurn, closeTurn, waitForMessage } from './turn/index.js';
import { takeStep } from './turn/model-step.js';

/** What only a workflow may pass, to its next run or to a subagent. */
interface Handover {
  state?: State;
  assignment?: Assignment;
  /** The parent wants `sessionUpdateSignal`. */
  notifyParent?: boolean;
}

export async function agentSession(input: unknown, handover?: Handover): Promise<TurnResult> {
  markRun();
  const { cancelRequested } = CancellationScope.current();
  // A cancellation is carried out as an interrupt, and its clean-up must not be cancelled in turn.
  return CancellationScope.nonCancellable(async () => {
    const { state, assignment, notifyParent } = acceptedHandover(handover);
    const session = state ? new Session(upgraded(state)) : await open(input, assignment, cancelRequested);
    if (notifyParent) session.state.caller = workflowInfo().parent?.workflowId;
    setHandlers(session);
    cancelRequested.catch(() => {
      session.cancelled = true;
      interrupt(session);
    });
    void enforceTimeLimit(session);
    void stopClockWhileWaiting(session);
    void keepCallerInformed(session);
    adoptEarlierSubagents(session);
    if (state) watchCommands(session);

    try {
      do {
        await work(session);
        await wrapUp(session);
      } while (!session.isOver);
    } catch (error) {
      return asStopFailure(error, spentSoFar(session.state).turn);
    }
    return resultOf(session);
  }).catch(asStopFailure);
}

async function work(session: Session): Promise<void> {
  while (!session.isOver) {
    await updateParent(session);
    if (session.rolloverDue) {
      await session.awaitBackground();
      if (!session.cancelled && session.fitsInRollover)
        await continueAsNew<typeof agentSession>({}, { state: session.state });
    }
    await advance(session);
  }
}

async function advance(session: Session): Promise<void> {
  const { turn, inbox } = session.state;
  if (turn?.ending) return closeTurn(session, turn, turn.ending);
  try {
    if (turn?.calls) await workOnCalls(session, turn, turn.calls);
    else if (turn) await takeStep(session, turn);
    else if (inbox.waiting.length > 0 && !session.cancelled) await beginTurn(session);
    else await waitForMessage(session);
  } catch (error) {
    // Only what no retry can mend gets this far, such as a damaged store.
    session.fail('unknown', failureText(error));
  }
}

/** A message may still arrive during this, and then the session goes on. */
async function wrapUp(session: Session): Promise<void> {
  session.lastEnd ??= (await session.perform('lastTurn', { at: session.at() }, 'Fetch the last result')).end;
  await session.awaitBackground();
  if (!session.isOver) return;
  session.startJobs(session.state.onCompletion.splice(0));
  await session.awaitBackground();
  if (session.isOver) await session.host.keepUntoldMove();
  if (!session.isOver) return;
  session.show('finished', 'Finished');
  await updateParent(session, session.lastEnd);
}

function resultOf({ cancelled, lastEnd }: Session): TurnResult {
  if (cancelled) throw new CancelledFailure('The session was cancelled.');
  return unlessFailed(lastEnd);
}

/** An activity has given up where no turn could record it: while the session opened, or while a turn closed. */
function asStopFailure(error: unknown, { usage, costUsd, steps } = NO_TOTALS): TurnResult {
  if (!(error instanceof ActivityFailure)) throw error;
  const details = failureText(error);
  const failure = { error: 'unknown' as const, error_details: details, last_assistant_message: details };
  return unlessFailed({ outcome: 'failed', text: '', model: '', usage, costUsd, steps, recoveries: [], failure });
}

function unlessFailed(end: TurnEnd | undefined): TurnResult {
  if (!end) throw ApplicationFailure.nonRetryable('The session ended before it got a message.', 'NoMessage');
  if (end.outcome !== 'failed') return end;
  const { failure, outcome: _, text: __, ...spent } = end;
  throw ApplicationFailure.nonRetryable(`${failure.error}: ${failure.error_details}`, 'StopFailure', failure, spent);
}

/**
 * Only a previous run or a parent workflow may hand over state. From a client it is ignored, since it could loosen
 * permissions.
 */
function acceptedHandover(handover: Handover | undefined): Handover {
  const { continuedFromExecutionRunId, attempt, cronSchedule, parent } = workflowInfo();
  if (continuedFromExecutionRunId && attempt === 1 && !cronSchedule) return { state: handover?.state };
  // The retry of a run that followed a rollover gets that run's arguments.
  const notifyParent = handover?.notifyParent || handover?.state?.caller !== undefined;
  return parent ? { assignment: handover?.assignment, notifyParent } : {};
}
