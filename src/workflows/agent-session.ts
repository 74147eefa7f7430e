/**
 * A session, from the top. Each pass of the loop does one small thing and leaves the whole truth in `state`, so the
 * workflow can continue as new between any two: inside a turn, or while it waits.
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
import { NO_SPEND } from '../policy/spend.js';
import { keepTime } from './budget.js';
import { interrupt, setHandlers } from './handlers.js';
import { takeStep } from './model-step.js';
import { open } from './open.js';
import { tellParent } from './parent-link.js';
import { failureText } from './perform.js';
import { Session } from './session.js';
import type { Assignment, State } from './state.js';
import { watchInherited } from './subagents.js';
import { workOnCalls } from './tool-calls.js';
import { beginTurn, closeTurn, waitForMessage } from './turn.js';

/** What only a workflow may pass, to its next run or to a subagent. */
interface Handover {
  state?: State;
  assignment?: Assignment;
}

export async function agentSession(input: unknown, handover?: Handover): Promise<TurnResult> {
  const { cancelRequested } = CancellationScope.current();
  // A cancellation is carried out as an interrupt, and its clean-up must not be cancelled in turn.
  return CancellationScope.nonCancellable(async () => {
    const { state, assignment } = trusted(handover);
    const session = state ? new Session(state) : await open(input, assignment, cancelRequested);
    setHandlers(session);
    cancelRequested.catch(() => {
      session.cancelled = true;
      interrupt(session);
    });
    void keepTime(session);
    watchInherited(session);

    do {
      await work(session);
      await wrapUp(session);
    } while (!session.isOver);
    return resultOf(session);
  }).catch(asStopFailure);
}

async function work(session: Session): Promise<void> {
  while (!session.isOver) {
    await tellParent(session);
    if (session.rolloverDue) {
      await session.settle();
      if (!session.cancelled) await continueAsNew<typeof agentSession>({}, { state: session.state });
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
  await session.settle();
  if (!session.isOver) return;
  session.startJobs(session.state.onCompletion.splice(0));
  await session.settle();
  if (!session.isOver) return;
  session.show('finished', 'Finished');
  await tellParent(session, session.lastEnd);
}

function resultOf({ cancelled, lastEnd }: Session): TurnResult {
  if (cancelled) throw new CancelledFailure('The session was cancelled.');
  return unlessFailed(lastEnd);
}

/** An activity has given up where no turn could record it: while the session opened, or while a turn closed. */
function asStopFailure(error: unknown): TurnResult {
  if (!(error instanceof ActivityFailure)) throw error;
  const details = failureText(error);
  const failure = { error: 'unknown' as const, error_details: details, last_assistant_message: details };
  return unlessFailed({ outcome: 'failed', text: '', model: '', ...NO_SPEND, steps: 0, recoveries: [], failure });
}

function unlessFailed(end: TurnEnd | undefined): TurnResult {
  if (!end) throw ApplicationFailure.nonRetryable('The session ended before it got a message.', 'NoMessage');
  if (end.outcome !== 'failed') return end;
  const { failure, outcome: _, text: __, ...spent } = end;
  throw ApplicationFailure.nonRetryable(`${failure.error}: ${failure.error_details}`, 'StopFailure', failure, spent);
}

/** A client could pass a second argument too. Its word is not taken. */
function trusted(handover: Handover | undefined): Handover {
  const { continuedFromExecutionRunId, attempt, cronSchedule, parent } = workflowInfo();
  if (continuedFromExecutionRunId && attempt === 1 && !cronSchedule) return { state: handover?.state };
  return parent ? { assignment: handover?.assignment } : {};
}
