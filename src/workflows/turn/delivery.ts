/** What reaches the model between two steps: messages from the inbox, and notes, whose words are in `policy/notes.ts`. */
import type { InboxMessage, ReportOf } from '../../contract/activities.js';
import { REMEMBERED_MESSAGE_IDS } from '../../policy/inbox.js';
import { dateNote, limitNote, type Note } from '../../policy/notes.js';
import { noteFor } from '../../policy/prompts.js';
import { mergeBudget, nearLimits } from '../../policy/spend.js';
import { dayOf, withEffects } from '../../policy/working-set.js';
import { spentSoFar } from '../budget.js';
import { patched } from '../patches.js';
import type { Session } from '../session.js';
import type { State, Turn } from '../state.js';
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
  const { turns: turn, stoppedSubagents } = session.state;
  const request = { at: session.at(), turn, window: session.model.window, messages, stoppedSubagents };
  const label = messages.map(({ text }) => text.slice(0, 200)).join(' · ');
  session.show('starting', 'Taking up a message');
  const report = await session.interruptible(() => session.perform('addMessages', request, label));
  if (!report) return undefined;
  session.moveTo(report);
  session.state.stoppedSubagents = undefined;
  if (report.halt !== undefined) session.endTurn({ outcome: 'interrupted', reason: report.halt });
  return report;
}

export function takeDueNotes(state: State, turn: Turn): Note[] {
  const queued = state.notes.splice(0).filter((note) => !isOldNews(note, state));
  return [...queued, ...dateNotes(state), ...limitNotes(state, turn)];
}

/** Adds the notes to the conversation, as one. */
export async function tell(session: Session, notes: Note[]): Promise<void> {
  const { state } = session;
  const text = notes.map((note) => note.text).join('\n');
  const effects = notes.flatMap(({ effect }) => effect ?? []);
  state.workingSet = withEffects(state.workingSet, effects);
  await session.append(text, { ...noteFor('notice', state.turns, text), effects }, [{ type: 'note', text }]);
}

/** The model may have seen a command's end for itself, by reading its output or by killing it. */
function isOldNews({ effect }: Note, { workingSet }: State): boolean {
  return effect?.type === 'task_ended' && !workingSet.commands.some(({ id }) => id === effect.id);
}

function dateNotes({ workingSet }: State): Note[] {
  const today = dayOf(Date.now());
  // A worker's clock may be a little ahead of Temporal's.
  return (workingSet.date ?? '') < today && patched('date-notes') ? [dateNote(today)] : [];
}

/** Each limit is named once in a turn. */
function limitNotes(state: State, turn: Turn): Note[] {
  const { budget, maxSteps } = state.settings;
  const spent = spentSoFar(state);
  // Unlike a budget, `maxSteps` does not count the steps of subagents.
  const own = { ...spent, turn: { ...spent.turn, steps: turn.steps } };
  const near = [...nearLimits(budget, spent), ...nearLimits({ turn: { steps: maxSteps } }, own)];
  const fresh = near.filter(({ name }) => !turn.nearLimits?.includes(name));
  if (fresh.length === 0 || !patched('limit-notes')) return [];
  turn.nearLimits = [...(turn.nearLimits ?? []), ...fresh.map(({ name }) => name)];
  return [limitNote(fresh.map(({ left }) => left).join(' and '))];
}
