/**
 * Telling the model what happened between turns, such as that its files were changed under it. No workflow may be running,
 * so the note is left in the store, under the number of the session's last step, and the next message takes it along.
 */
import type { LeftOut, Undone } from '../contract/files.js';
import type { Store } from './store.js';

const MOST_NAMED = 30;

interface LeftNote {
  /** A repeat of a request leaves no second note. */
  key: string;
  text: string;
  /** It means nothing to a conversation that begins after it. */
  ofConversation?: boolean;
}

export async function leaveNote(store: Store, session: string, step: number, note: LeftNote): Promise<void> {
  for (let index = 0; (await store.putOnce(session, keyOf(step, index), note)).value.key !== note.key; index++);
}

export async function notesLeftAfter(
  store: Store,
  session: string,
  step: number,
  isFreshConversation = false,
): Promise<string[]> {
  const texts: string[] = [];
  for (let index = 0; ; index++) {
    const note = await store.getValue<LeftNote>(session, keyOf(step, index));
    if (!note) return texts;
    if (!(isFreshConversation && note.ofConversation)) texts.push(note.text);
  }
}

export function undoNote({ target, restored, removed, skipped }: Undone): string | undefined {
  if (restored.length + removed.length === 0) return undefined;
  const what =
    target.kind === 'turn'
      ? `turn ${target.turn}`
      : target.kind === 'steps'
        ? `the steps after step ${target.after}`
        : 'an earlier undo';
  const lists = [
    ...listed('Put back as they were before', restored),
    ...listed('Removed', removed),
    ...listed(
      'Left alone',
      skipped.map(({ path }) => path),
    ),
  ];
  return `[The user undid the file changes of ${what}. ${lists.join(' ')} Read a file again before you rely on it.]`;
}

export function copyNote(leftOut: LeftOut): string {
  return `[${['Your workspace is a copy, with the files as they were at this point.', ...missingFiles(leftOut)].join(' ')}]`;
}

export function missingFiles({ ignored, oversized }: LeftOut): string[] {
  return [
    ...listed('These ignored files did not come along', ignored),
    ...listed('These large files did not come along', oversized),
  ];
}

export function listed(heading: string, items: string[]): string[] {
  const more = items.length > MOST_NAMED ? `, and ${items.length - MOST_NAMED} more` : '';
  return items.length === 0 ? [] : [`${heading}: ${items.slice(0, MOST_NAMED).join(', ')}${more}.`];
}

function keyOf(step: number, index: number): string {
  return `file-notes/${step}/${index}`;
}
