/** The messages that an open session takes. Each handler only changes state, so none is ever in flight at a rollover. */
import { ApplicationFailure, setHandler } from '@temporalio/workflow';
import { approveUpdate, finishSignal, interruptSignal, sendUpdate, statusQuery } from '../contract/handlers.js';
import type { MessageInput } from '../contract/input.js';
import { accept, parseCommand } from '../policy/inbox.js';
import { answerApproval, checkApproval } from './calls/approvals.js';
import { pingSignal, subagentApprovalSignal, subagentUpdateSignal } from './calls/parent-link.js';
import { dismissSubagents, receiveUpdate } from './calls/subagents.js';
import { checkMessage } from './checks.js';
import type { Session } from './session.js';
import { assignToTurn } from './turn/delivery.js';

export function setHandlers(session: Session): void {
  const { state } = session;
  setHandler(sendUpdate, (message) => receive(session, message), {
    validator: (message) => {
      if (session.cancelled) throw ApplicationFailure.nonRetryable('The session is being cancelled.', 'Cancelled');
      checkMessage(message, state.inbox);
    },
  });
  setHandler(approveUpdate, (answer) => answerApproval(session, answer), {
    validator: (answer) => checkApproval(state, answer),
  });
  setHandler(interruptSignal, () => interrupt(session));
  setHandler(finishSignal, () => {
    state.settings.idleTimeout = 0;
    state.idleUntil = Date.now();
  });
  setHandler(statusQuery, () => session.view.status(session.lastEnd));

  setHandler(subagentUpdateSignal, (update) => receiveUpdate(session, update));
  setHandler(subagentApprovalSignal, (answer) => answerApproval(session, answer));
  setHandler(pingSignal, () => {});
}

/** Messages that wait are not dropped: they begin the next turn. */
export function interrupt(session: Session): void {
  const { state } = session;
  if (!state.turn && state.inbox.waiting.length > 0) state.interruptNext = true;
  session.endTurn({ outcome: 'interrupted' });
  dismissSubagents(session, () => true);
}

function receive(session: Session, message: MessageInput): void {
  const { inbox, turn } = session.state;
  const isNew = accept(inbox, message);
  if (!isNew || !turn || turn.ending || parseCommand(message)?.name !== 'stop') return;
  // `/stop` cannot wait for the step that it is meant to stop.
  assignToTurn(session, turn, [message]);
  interrupt(session);
  session.inBackground(() => session.announce('/stop', [{ type: 'command', command: 'stop' }]));
}
