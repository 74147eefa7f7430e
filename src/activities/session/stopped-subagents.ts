/** Telling the model what its subagents had found when they were stopped, since those make no report. */
import type { Position, StoppedSubagent } from '../../contract/activities.js';
import { leaveNote } from '../../store/notes.js';
import { findingsOf } from '../../tools/agent.js';
import type { ActivityContext } from '../attempt.js';
import { offloadIfLarge } from '../transcript.js';

/** Empty if the subagent never replied. */
export async function stoppedNote({ session, label }: StoppedSubagent, activity: ActivityContext): Promise<string> {
  const findings = await findingsOf(session, activity.session, activity);
  const { text } = await offloadIfLarge(activity, findings, activity.config.context.offloadBytes);
  return findings && `[The subagent "${label}" was stopped.]${text}`;
}

/** Between turns, the notes wait in the store for the next message, which may come to a later workflow. */
export async function leaveStoppedNotes(
  stopped: StoppedSubagent[],
  at: Position,
  activity: ActivityContext,
): Promise<void> {
  for (const subagent of stopped) {
    const note = { key: subagent.session, text: await stoppedNote(subagent, activity), ofConversation: true };
    if (note.text) await leaveNote(activity.store, activity.session, at.step - 1, note);
  }
}
