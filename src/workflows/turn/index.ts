/**
 * A turn: from the messages that begin it to its result, and the wait between two. Its steps are in `model-step.ts`,
 * which asks the model and acts on what `policy/recovery` decides.
 */

import type { Ending } from '../../contract/activities.js';
import type { TurnEnd } from '../../contract/result.js';
import { nextDelivery } from '../../policy/inbox.js';
import { clip, oneLine } from '../../policy/text.js';
import { spentSoFar } from '../budget.js';
import { checkEarlierCommands } from '../calls/background-commands.js';
import { dismissSubagents } from '../calls/subagents.js';
import type { Session } from '../session.js';
import { runningCommands, type Turn } from '../state.js';
import { runCommand, startOver } from './commands.js';
import { needsIdleSummary, summariseWhileIdle } from './compaction.js';
import { assignToTurn, deliver } from './delivery.js';
import { listChanges } from './model-step.js';

/** Characters of the last answer that a rollover carries, for `status`. */
const CARRIED_TEXT = 8000;

export function newTurn(messageIds: string[] = []): Turn {
  return {
    startedAt: Date.now(),
    steps: 0,
    messageIds,
    unsavedIds: [...messageIds],
    recoveries: [],
    parts: [],
    midReply: false,
    squeezes: 0,
    stopBlocks: 0,
  };
}

export async function beginTurn(session: Session): Promise<void> {
  const { state } = session;
  const { messages = [], command } = nextDelivery(state.inbox.waiting, false) ?? {};
  const turn: Turn = { ...newTurn(), ending: state.interruptNext && { outcome: 'interrupted' } };
  turn.startedAt = state.clockStartedAt ?? turn.startedAt;
  state.clockStartedAt = undefined;
  state.turn = turn;
  state.turns++;
  state.interruptNext = undefined;
  state.recovery = { ...state.recovery, position: 0, used: {}, coolDown: undefined };
  assignToTurn(session, turn, messages);
  if (command) return session.endTurn({ outcome: 'answered', text: await runCommand(session, turn, command) });

  state.title ||= oneLine(messages[0]?.text ?? '', 120);
  const forgetful = state.settings.mode !== 'agent' && messages.some(({ subagent }) => !subagent);
  if (forgetful && state.last) await startOver(session);
  const report = await deliver(session, messages);
  if (report?.added === 0) session.endTurn({ outcome: 'interrupted', reason: report.refusal });
  if (!turn.ending) await checkEarlierCommands(session);
}

export async function closeTurn(session: Session, turn: Turn, ending: Ending): Promise<void> {
  const { state } = session;
  const stopsAll =
    ending.outcome === 'interrupted' || (ending.outcome === 'failed' && ending.failure.error === 'budget_exceeded');
  dismissSubagents(session, ({ background }) => stopsAll || !background);
  if (turn.calls) {
    session.show('running_tools', 'Stopping the open calls');
    session.moveTo(await session.perform('abandonCalls', { at: session.at() }, 'Stop the open calls'));
    turn.calls = undefined;
  }
  // What they spend until they have stopped belongs in this turn's result.
  const allStopped = (): boolean => !state.subagents.some(({ dismissed }) => dismissed);
  if (!allStopped()) return session.waitUntil(allStopped);
  const changes = state.settings.asksHostForChanges
    ? (turn.confirmed ?? (await listChanges(session))).changes
    : undefined;
  // So that no event of this turn follows its `turn_end`.
  await session.awaitBackground();

  const spent = spentSoFar(state);
  const { usage, costUsd, steps } = spent.turn;
  const warnings = [...state.warnings, ...(ending.outcome === 'interrupted' && ending.reason ? [ending.reason] : [])];
  const commands = runningCommands(state);
  const summary = {
    model: session.model.id,
    usage,
    costUsd,
    steps,
    recoveries: turn.recoveries,
    ...(warnings.length > 0 && { warnings }),
    ...(changes && { changes }),
    ...(commands.length > 0 && { runningCommands: commands }),
  };
  const progress = {
    ...session.progress(),
    totals: spent.session,
    title: state.title,
    model: state.settings.model,
    messageIds: turn.messageIds,
    granted: state.granted,
    learned: { rung: state.recovery.rung, budget: state.ownBudget, clearingRefused: state.clearingRefused },
  };
  const label =
    ending.outcome === 'failed' ? `StopFailure: ${ending.failure.error}` : `Turn ${state.turns} ${ending.outcome}`;
  const closed = await session.perform(
    'closeTurn',
    { at: session.at(), progress, ending, parts: turn.parts, stoppedSubagents: turn.stoppedSubagents, summary },
    label,
  );

  session.moveTo(closed);
  session.lastEnd = closed.end;
  state.last = shortened(closed.end);
  state.totals = { ...state.totals, seconds: spent.session.seconds };
  state.billed = spent.session;
  state.turn = undefined;
  state.warnings = [];
  state.onCompletion = closed.onCompletion ?? [];
  state.idleUntil = Date.now() + (state.settings.idleTimeout ?? 0) * 1000;
}

export async function waitForMessage(session: Session): Promise<void> {
  const { state } = session;
  const hasMessage = (): boolean => state.inbox.waiting.length > 0 && !session.cancelled;
  if (!session.cancelled && needsIdleSummary(session)) return summariseWhileIdle(session);
  if (state.subagents.length > 0) {
    session.show('awaiting_subagents', 'Waiting for background subagents');
    return session.waitUntil(() => hasMessage() || state.subagents.length === 0);
  }
  session.show('idle', 'Waiting for a message');
  await session.waitUntil(() => hasMessage() || session.isOver, state.idleUntil);
}

function shortened(end: TurnEnd): TurnEnd {
  if (end.outcome === 'failed') {
    const { failure } = end;
    return {
      ...end,
      failure: { ...failure, last_assistant_message: clip(failure.last_assistant_message, CARRIED_TEXT) },
    };
  }
  if (end.text.length <= CARRIED_TEXT) return end;
  return { ...end, text: clip(end.text, CARRIED_TEXT), truncated: true, output: undefined };
}
