/** Calls that wait for a person. The wait is state, so it costs nothing and outlives workers and rollovers. */
import { getExternalWorkflowHandle } from '@temporalio/workflow';
import { type ApprovalAnswer, approvalAnswer } from '../../contract/input.js';
import type { PendingApproval } from '../../contract/result.js';
import { encodedBytes } from '../../policy/text.js';
import { invalid, parsed } from '../checks.js';
import type { Session } from '../session.js';
import { type Call, pendingApprovals, type State } from '../state.js';
import { subagentApprovalSignal } from './parent-link.js';

/** Granted rules travel with every call. Past this, the oldest are forgotten and ask again. */
const GRANTED_BYTES = 8000;

export function askForApproval(session: Session, call: Call, approval: PendingApproval): void {
  const { approvalTimeoutSeconds: seconds } = session.state.settings;
  call.stage = { name: 'asking', approval, deadline: seconds && Date.now() + seconds * 1000 };
  announceRequest(session, approval);
}

/** People watch the root session, so it speaks for its subagents. */
export function announceRequest(session: Session, approval: PendingApproval): void {
  if (session.state.parent !== undefined) return;
  session.inBackground(() =>
    session.announce(`Approval needed: ${approval.label}`, [{ type: 'approval_requested', approval }]),
  );
}

export function checkApproval(state: State, given: unknown): void {
  const { id } = parsed(approvalAnswer, given);
  const ids = pendingApprovals(state).map((approval) => approval.id);
  if (!ids.includes(id)) throw invalid(`id: no approval ${id} is pending. Pending: ${ids.join(', ') || 'none'}.`);
}

export function answerApproval(session: Session, answer: ApprovalAnswer): void {
  const { state } = session;
  const { id, allow, reason, always } = answer;
  const approval = pendingApprovals(state).find((pending) => pending.id === id);
  if (!approval) return;
  if (allow && always) grant(state, approval.rules);

  const call = state.turn?.calls?.find(({ stage }) => stage.name === 'asking' && stage.approval === approval);
  if (call) Object.assign(call, { stage: { name: 'due' }, answer: { allow, reason } });
  const subagent = state.subagents.find(({ approvals }) => approvals.includes(approval));
  if (subagent) {
    subagent.approvals = subagent.approvals.filter((pending) => pending !== approval);
    session.inBackground(() => getExternalWorkflowHandle(subagent.session).signal(subagentApprovalSignal, answer));
  }
  session.view.refresh();
  const label = `${allow ? 'Approved' : 'Denied'}: ${approval.label}`;
  session.inBackground(() => session.announce(label, [{ type: 'approval_answered', approvalId: id, allow }]));
}

/** Denies what has waited too long, and returns when the next one will have. */
export function expireApprovals(session: Session, calls: Call[]): number {
  let next = Infinity;
  for (const { stage } of calls) {
    if (stage.name !== 'asking' || stage.deadline === undefined) continue;
    if (stage.deadline > Date.now()) next = Math.min(next, stage.deadline);
    else answerApproval(session, { id: stage.approval.id, allow: false, reason: 'Nobody answered in time.' });
  }
  return next;
}

function grant(state: State, rules: string[]): void {
  state.granted = [...new Set([...state.granted, ...rules])];
  while (encodedBytes(state.granted) > GRANTED_BYTES) state.granted.shift();
}
