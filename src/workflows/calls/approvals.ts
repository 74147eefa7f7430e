/** Approvals: calls that are parked until a person allows or denies them. A subagent's are answered on its root. */

import { getExternalWorkflowHandle } from '@temporalio/workflow';
import { type ApprovalAnswer, approvalAnswer } from '../../contract/input.js';
import type { PendingApproval } from '../../contract/result.js';
import { encodedBytes } from '../../policy/text.js';
import { invalid, parsed } from '../checks.js';
import type { Session } from '../session.js';
import { type OpenCall, pendingApprovals, type State } from '../state.js';
import { subagentApprovalSignal } from './parent-link.js';
import { findParked, park, resume } from './parked.js';

/** Granted rules travel with every call. Past this, the oldest are forgotten and ask again. */
const GRANTED_BYTES = 8000;

export function askForApproval(session: Session, call: OpenCall, approval: PendingApproval): void {
  park(call, { name: 'asking', approval }, session.state.settings.approvalTimeoutSeconds);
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
  if (!ids.includes(id)) throw invalid(`id: no approval ${id} is pending. Pending: ${ids.join(', ') || 'none'}.`, 'id');
}

export function answerApproval(session: Session, answer: ApprovalAnswer): void {
  const { state } = session;
  const { id, allow, reason, always, sender } = answer;
  const approval = pendingApprovals(state).find((pending) => pending.id === id);
  if (!approval) return;
  if (allow && always) grant(state, approval.rules);

  const call = findParked(state, (stage) => stage.name === 'asking' && stage.approval === approval);
  if (call) resume(state, call, { answer: { allow, reason, sender } });
  const subagent = state.subagents.find(({ approvals }) => approvals.includes(approval));
  if (subagent) {
    subagent.approvals = subagent.approvals.filter((pending) => pending !== approval);
    session.inBackground(() => getExternalWorkflowHandle(subagent.session).signal(subagentApprovalSignal, answer));
  }
  session.view.refresh();
  announceVerdict(session, approval, answer, allow ? 'Approved' : 'Denied');
}

export function announceVerdict(
  session: Session,
  { id: approvalId, label }: PendingApproval,
  { allow, sender }: Pick<ApprovalAnswer, 'allow' | 'sender'>,
  verb: string,
): void {
  session.inBackground(() =>
    session.announce(`${verb}: ${label}`, [{ type: 'approval_answered', approvalId, allow, sender }]),
  );
}

function grant(state: State, rules: string[]): void {
  state.granted = [...new Set([...state.granted, ...rules])];
  while (encodedBytes(state.granted) > GRANTED_BYTES) state.granted.shift();
}
