/**
 * Hearing when a background command ends. Each has an activity that waits for it, beside the main loop. The run does not
 * wait for these in turn: the next run, or the session's next workflow, finds the command in the working set and asks
 * again.
 */
import { CancellationScope, log } from '@temporalio/workflow';
import type { BackgroundCommand } from '../../contract/waiting.js';
import { commandNote } from '../../policy/notes.js';
import { failureText } from '../perform.js';
import type { Session } from '../session.js';
import { runningCommands } from '../state.js';

export function watchCommands(session: Session): void {
  for (const command of unwatched(session)) {
    session.watchedCommands.add(command.id);
    void CancellationScope.nonCancellable(() => ask(session, command)).catch((error) =>
      log.warn('A background command could not be watched.', { reason: failureText(error) }),
    );
  }
}

/** For the commands of an earlier workflow, so that the model hears before its first step of those that have ended. */
export async function checkEarlierCommands(session: Session): Promise<void> {
  const earlier = unwatched(session);
  if (earlier.length === 0) return;
  await session.interruptible(() => Promise.all(earlier.map((command) => ask(session, command, true))));
  watchCommands(session);
}

async function ask(session: Session, command: BackgroundCommand, atOnce?: true): Promise<void> {
  const { ending } = await session.perform('awaitCommand', { id: command.id, atOnce }, command.subject);
  if (ending === undefined) return;
  session.state.notes.push(commandNote(command, ending));
  session.view.refresh();
}

function unwatched({ state, watchedCommands }: Session): BackgroundCommand[] {
  return runningCommands(state).filter(({ id }) => !watchedCommands.has(id));
}
