/** The messages that an open session takes. Each handler only changes state, so none is ever in flight at a rollover. */
import { ApplicationFailure, setHandler } from '@temporalio/workflow';
import { approveUpdate, finishSignal, interruptSignal, sendUpdate, statusQuery } from '../contract/handlers.js';
import type { MessageInput } from '../contract/input.js';
import { accept, parseCommand } from '../policy/inbox.js';
import { answerApproval, checkAnswer } from './approvals.js';
import { checkMessage } from './checks.js';
import { takeUp } from './delivery.js';
import { answerSignal, newsSignal, pingSignal } from './parent-link.js';
import type { Session } from './session.js';
import { dismissSubagents, hearNews } from './subagents.js';

export function setHandlers(session: Session): void {
  const { state } = session;
  setHandler(sendUpdate, (message) => receive(session, message), {
    validator: (message) => {
      if (session.cancelled) throw ApplicationFailure.nonRetryable('The session is being cancelled.', 'Cancelled');
      checkMessage(message, state.inbox);
    },
  });
  setHandler(approveUpdate, (answer) => answerApproval(session, answer), {
    validator: (answer) => checkAnswer(state, answer),
  });
  setHandler(interruptSignal, () => interrupt(session));
  setHandler(finishSignal, () => {
    state.settings.idleTimeout = 0;
    state.idleUntil = Date.now();
  });
  setHandler(statusQuery, () => session.display.status(session.lastEnd));

  setHandler(newsSignal, (news) => hearNews(session, news));
  setHandler(answerSignal, (answer) => answerApproval(session, answer));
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
  takeUp(session, turn, [message]);
  interrupt(session);
  session.aside(() => session.announce('/stop', [{ type: 'command', command: 'stop' }]));
}
