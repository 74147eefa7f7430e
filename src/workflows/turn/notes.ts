/** Telling the model what has happened since its last request. `policy/notes.ts` has the words. */
import { dayOf, withEffects } from '../../policy/context/working-set.js';
import { dateNote, limitNote, type Note } from '../../policy/notes.js';
import { noteFor } from '../../policy/prompts.js';
import { nearLimits } from '../../policy/spend.js';
import { patched } from '../patches.js';
import type { Session } from '../session.js';
import type { State, Turn } from '../state.js';
import { spentSoFar } from './budget.js';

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
