/** How a subagent and its parent talk. They use signals, which find a workflow by id even after it has continued as new. */
import { defineSignal, getExternalWorkflowHandle, workflowInfo } from '@temporalio/workflow';
import type { SubagentEnd } from '../../contract/activities.js';
import type { ApprovalAnswer } from '../../contract/input.js';
import type { PendingApproval, Totals, TurnEnd } from '../../contract/result.js';
import type { Session } from '../session.js';
import { pendingApprovals } from '../state.js';

/** A subagent's whole standing, so that hearing it twice does no harm. */
export interface SubagentUpdate {
  session: string;
  totals: Totals;
  approvals: PendingApproval[];
  end?: Pick<SubagentEnd, 'outcome' | 'error'> & { jobs: string[] };
}

export const subagentUpdateSignal = defineSignal<[SubagentUpdate]>('subagentNews');
export const subagentApprovalSignal = defineSignal<[ApprovalAnswer]>('subagentApproval');
/** Does nothing. That it can be sent shows that the subagent still runs. */
export const pingSignal = defineSignal('subagentPing');

/** Sends the news, if this is a subagent and there is any. */
export async function updateParent(session: Session, end?: TurnEnd): Promise<void> {
  const { parent, totals, jobs } = session.state;
  if (parent === undefined) return;
  const error = end?.outcome === 'failed' ? `${end.failure.error}: ${end.failure.error_details}` : undefined;
  const update: SubagentUpdate = {
    session: workflowInfo().workflowId,
    totals: { ...totals, seconds: 0 },
    approvals: pendingApprovals(session.state),
    end: end && { outcome: end.outcome, error, jobs },
  };
  if (JSON.stringify(update) === session.lastUpdate) return;
  session.lastUpdate = JSON.stringify(update);
  await getExternalWorkflowHandle(parent)
    .signal(subagentUpdateSignal, update)
    .catch(() => session.endTurn({ outcome: 'interrupted', reason: 'The parent session has ended.' }));
}
