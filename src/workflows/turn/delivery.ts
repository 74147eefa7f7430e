/** Moving messages from the inbox into a turn. */
import type { InboxMessage, ReportOf } from '../../contract/activities.js';
import { REMEMBERED_MESSAGE_IDS } from '../../policy/inbox.js';
import { mergeBudget } from '../../policy/spend.js';
import type { Session } from '../session.js';
import type { Turn } from '../state.js';
import { showInbox } from '../visibility.js';

/** From here on the messages are this turn's, however it ends. */
export function assignToTurn({ state }: Session, turn: Turn, messages: InboxMessage[]): void {
  const ids = messages.map(({ id }) => id);
  state.inbox.waiting = state.inbox.waiting.filter((message) => !messages.includes(message));
  showInbox(state.inbox);
  turn.messageIds = [...turn.messageIds, ...ids].slice(-REMEMBERED_MESSAGE_IDS);
  turn.unsavedIds = [...turn.unsavedIds, ...ids].slice(-REMEMBERED_MESSAGE_IDS);
  // What a person says may give the same steps a new point.
  turn.loopTrail = undefined;
  for (const { budget } of messages) {
    if (budget) turn.nearLimits = undefined;
    state.ownBudget = mergeBudget(state.ownBudget, budget);
    state.settings.budget = mergeBudget(state.settings.budget, budget);
  }
}

/** Adds messages to the conversation. Undefined if the turn was interrupted first. */
export async function deliver(
  session: Session,
  messages: InboxMessage[],
): Promise<ReportOf<'addMessages'> | undefined> {
  const request = { at: session.at(), turn: session.state.turns, window: session.model.window, messages };
  const label = messages.map(({ text }) => text.slice(0, 200)).join(' · ');
  session.show('starting', 'Taking up a message');
  const report = await session.interruptible(() => session.perform('addMessages', request, label));
  if (!report) return undefined;
  session.moveTo(report);
  if (report.halt !== undefined) session.endTurn({ outcome: 'interrupted', reason: report.halt });
  return report;
}
