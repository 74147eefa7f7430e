/**
 * The messages that an open session takes. Each handler only changes state, or waits for background work, so none is
 * ever in flight at a rollover.
 */

import type { UpdateDefinition } from '@temporalio/common';
import { ApplicationFailure, defineSignal, setHandler } from '@temporalio/workflow';
import {
  answerUpdate,
  approveUpdate,
  finishSignal,
  interruptSignal,
  moveUpdate,
  sendUpdate,
  statusQuery,
} from '../contract/handlers.js';
import type { MessageInput } from '../contract/input.js';
import { accept, parseCommand } from '../policy/inbox.js';
import { answerApproval, checkApproval } from './calls/approvals.js';
import {
  checkIn,
  checkInSignal,
  pingSignal,
  subagentApprovalSignal,
  subagentMessageSignal,
  subagentUpdateSignal,
} from './calls/parent-link.js';
import { answerQuestion, checkAnswer } from './calls/questions.js';
import { dismissSubagents, receiveMessage, receiveUpdate } from './calls/subagents.js';
import { checkMessage } from './checks.js';
import { patched } from './patches.js';
import { failureText } from './perform.js';
import { checkMove } from './placement/host-link.js';
import type { Session } from './session.js';
import { assignToTurn } from './turn/delivery.js';
import { showInbox } from './visibility.js';

export function setHandlers(session: Session): void {
  const { state } = session;
  const warn = (message: string): void => session.inBackground(() => session.warn(message));
  const checkSend = (message: unknown): void => {
    if (session.cancelled) throw ApplicationFailure.nonRetryable('The session is being cancelled.', 'Cancelled');
    checkMessage(message, state.inbox);
  };
  onUpdateOrSignal(sendUpdate, checkSend, (message) => receive(session, message), warn);
  onUpdateOrSignal(
    approveUpdate,
    (given) => checkApproval(state, given),
    (answer) => answerApproval(session, answer),
    warn,
  );
  onUpdateOrSignal(
    answerUpdate,
    (given) => checkAnswer(state, given),
    (answer) => answerQuestion(session, answer),
    warn,
  );
  setHandler(interruptSignal, () => interrupt(session));
  setHandler(finishSignal, () => {
    state.settings.idleTimeout = 0;
    state.idleUntil = Date.now();
    // Nobody should have to wait for a summary that was begun only because the session was idle.
    if (!state.turn) session.cutShort();
  });
  setHandler(moveUpdate, (order) => session.host.giveUp(order), {
    validator: (order) => checkMove(order, session.host.isAway),
  });
  setHandler(statusQuery, () => session.view.status(session.lastEnd));

  setHandler(subagentUpdateSignal, (update) => receiveUpdate(session, update));
  setHandler(subagentMessageSignal, (message) => receiveMessage(session, message));
  setHandler(subagentApprovalSignal, (answer) => answerApproval(session, answer));
  setHandler(checkInSignal, () => checkIn(session));
  setHandler(pingSignal, () => {});
}

/** An update that fails its check is refused. A signal cannot be, so watchers and the result are told instead. */
export function onUpdateOrSignal<Input>(
  update: UpdateDefinition<void, [Input]>,
  check: (given: unknown) => void,
  handle: (input: Input) => void,
  warn: (message: string) => void,
): void {
  setHandler(update, handle, { validator: (input) => check(input) });
  setHandler(defineSignal<[Input]>(update.name), (input) => {
    if (!patched('message-signals')) return;
    try {
      check(input);
    } catch (error) {
      return warn(`The signal ${update.name} was ignored: ${failureText(error)}`);
    }
    handle(input);
  });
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
  if (!isNew || !turn) return;
  if (!turn.ending && parseCommand(message)?.name === 'stop') {
    // `/stop` cannot wait for the step that it is meant to stop.
    assignToTurn(session, turn, [message]);
    interrupt(session);
    session.inBackground(() => session.announce('/stop', [{ type: 'command', command: 'stop' }]));
  }
  showInbox(inbox);
}
