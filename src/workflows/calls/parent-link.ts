/** How a session talks to the workflow that started it. Signals find a workflow by id, even after a rollover. */
import { condition, defineSignal, getExternalWorkflowHandle, workflowInfo } from '@temporalio/workflow';
import { sessionUpdateSignal } from '../../contract/handlers.js';
import type { ApprovalAnswer } from '../../contract/input.js';
import type { SubagentEnd } from '../../contract/parking.js';
import type { PendingApproval, Totals, TurnEnd } from '../../contract/result.js';
import type { PendingQuestion } from '../../contract/waiting.js';
import { encodedBytes } from '../../policy/text.js';
import type { Session } from '../session.js';
import { onlyWaits, pendingApprovals, pendingQuestions } from '../state.js';

/** Of approvals, and again of questions, in one signal. */
const PENDING_BYTES = 400_000;

/** A subagent's whole standing, so that hearing it twice does no harm. */
export interface SubagentUpdate {
  session: string;
  totals: Totals;
  approvals: PendingApproval[];
  questions?: PendingQuestion[];
  waiting?: boolean;
  end?: Pick<SubagentEnd, 'outcome' | 'error'> & { jobs: string[] };
}

export interface MessageToParent {
  session: string;
  id: string;
  text: string;
}

export const subagentUpdateSignal = defineSignal<[SubagentUpdate]>('subagentNews');
export const subagentMessageSignal = defineSignal<[MessageToParent]>('subagentMessage');
export const subagentApprovalSignal = defineSignal<[ApprovalAnswer]>('subagentApproval');
/** Does nothing. That it can be sent shows that the subagent still runs. */
export const pingSignal = defineSignal('subagentPing');
/** Asks a subagent to update its parent now, and so to find out whether it still has one. */
export const checkInSignal = defineSignal('subagentCheckIn');

/** Tells the parent session what has changed, if this is a subagent and anything has. */
export async function updateParent(session: Session, end?: TurnEnd): Promise<void> {
  const { state } = session;
  if (state.parent === undefined) return;
  const error = end?.outcome === 'failed' ? `${end.failure.error}: ${end.failure.error_details}` : undefined;
  const update: SubagentUpdate = {
    session: workflowInfo().workflowId,
    totals: { ...state.totals, seconds: 0 },
    approvals: pendingApprovals(state),
    questions: pendingQuestions(state),
    waiting: onlyWaits(state),
    end: end && { outcome: end.outcome, error, jobs: state.jobs },
  };
  if (JSON.stringify(update) === session.lastUpdate) return;
  session.lastUpdate = JSON.stringify(update);
  await getExternalWorkflowHandle(state.parent)
    .signal(subagentUpdateSignal, fitted(update))
    .catch(() => session.endTurn({ outcome: 'interrupted', reason: 'The parent session has ended.' }));
}

export function checkIn(session: Session): void {
  session.lastUpdate = undefined;
  if (session.state.turn) session.inBackground(() => updateParent(session));
}

export async function messageParent(
  { state }: Session,
  { id, text }: Omit<MessageToParent, 'session'>,
): Promise<string> {
  const message = { session: workflowInfo().workflowId, id, text };
  await getExternalWorkflowHandle(state.parent ?? '').signal(subagentMessageSignal, message);
  return 'Sent. Go on with your task.';
}

/** Tells a workflow of the user's whenever what the session needs a person for has changed. */
export async function keepCallerInformed(session: Session): Promise<void> {
  const { state } = session;
  const { caller } = state;
  const pendingIds = (): string => [...pendingApprovals(state), ...pendingQuestions(state)].map(({ id }) => id).join();
  // After a retry, the caller may still hold the requests of the attempt before.
  let told = workflowInfo().attempt > 1 ? undefined : pendingIds();
  while (caller !== undefined) {
    await condition(() => pendingIds() !== told);
    told = pendingIds();
    const update = {
      session: workflowInfo().workflowId,
      approvals: pendingApprovals(state),
      questions: pendingQuestions(state),
    };
    session.inBackground(() => getExternalWorkflowHandle(caller).signal(sessionUpdateSignal, fitted(update)));
  }
}

/** Keeps the first requests that fit in a signal. The others follow as those are answered. */
function fitted<T extends Pick<SubagentUpdate, 'approvals' | 'questions'>>(update: T): T {
  const first = <Request>(requests: Request[] = []): Request[] => {
    let bytes = 0;
    return requests.filter((request, index) => {
      bytes += encodedBytes(request);
      return index === 0 || bytes <= PENDING_BYTES;
    });
  };
  return { ...update, approvals: first(update.approvals), questions: first(update.questions) };
}
