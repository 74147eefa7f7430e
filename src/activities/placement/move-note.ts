/** What the model must check once its files are on another host. */

import type { RequestOf } from '../../contract/activities.js';
import type { CallBlock } from '../../contract/blocks.js';
import type { SessionSpec } from '../../contract/transcript.js';
import { callsOf } from '../../conversation/index.js';
import { callLabel } from '../../policy/labels.js';
import { leaveNote, listed, missingFiles } from '../../store/notes.js';
import type { Restored } from '../../workspace/index.js';
import type { ActivityContext } from '../attempt.js';

/** A worker saves each step before the next changes a file. One more allows for a worker that restarted between. */
const SUBAGENT_STEPS_IN_DOUBT = 2;

export async function moveNote(
  head: string,
  { spec, restored }: { spec: SessionSpec; restored?: Restored },
  activity: ActivityContext,
): Promise<string> {
  const files =
    spec.checkpoints === 'store'
      ? [
          restored ? 'Its files were restored from the last checkpoint.' : 'No file had been saved, so it is empty.',
          ...(restored ? missingFiles(restored) : []),
          ...listed(
            'The changes of these calls may not have been saved',
            (await unsavedCalls(head, spec.parent ? undefined : (restored?.savedStep ?? 0), activity)).map(callLabel),
          ),
        ]
      : ['Nothing was copied, so it may lack any of your changes.'];
  const commands =
    'Commands that were running are gone and their outcomes unknown, and nothing outside the workspace came along.';
  const variables = activity.hooks.has('SessionStart', 'deciding')
    ? ' Any variables that a SessionStart hook set for commands are unset.'
    : '';
  return `[The machine that held your workspace was lost. The workspace is now ${spec.workspace}. ${files.join(' ')} ${commands}${variables} Check before you go on.]`;
}

/** For a move that the model had not heard of when its workflow completed. */
export async function keepMoveNote({ at, text }: RequestOf<'leaveNote'>, activity: ActivityContext): Promise<object> {
  await leaveNote(activity.store, activity.session, at.step - 1, { key: at.key, text });
  return {};
}

/**
 * The calls that began, may have changed a file, and are not known to be in a checkpoint. Oldest first. A subagent has
 * no `savedStep`, since checkpoints count its parent's steps.
 */
async function unsavedCalls(
  head: string,
  savedStep: number | undefined,
  activity: ActivityContext,
): Promise<CallBlock[]> {
  const { store, session, toolbox } = activity;
  const steps: CallBlock[][] = [];
  for await (const entry of store.ancestry(session, head)) {
    if (entry.kind === 'start' || entry.kind === 'fork') break;
    if (entry.kind !== 'reply') continue;
    if (savedStep === undefined ? steps.length === SUBAGENT_STEPS_IN_DOUBT : entry.step < savedStep) break;
    const unsaved: CallBlock[] = [];
    // A step is also saved where one of its calls parks, and that checkpoint lacks the calls that follow.
    let isSaved = entry.step === savedStep && entry.id !== head;
    for (const [index, call] of callsOf(entry).entries()) {
      const tool = await toolbox.find(call.name).catch(() => undefined);
      if (tool && !('run' in tool)) isSaved = false;
      if (isSaved || tool?.parallel || tool?.leavesFilesAlone) continue;
      const claim = await store.getValue<{ abandoned?: true }>(session, `${entry.id}.${index}`);
      if (claim && !claim.abandoned) unsaved.push(call);
    }
    if (unsaved.length > 0) steps.unshift(unsaved);
  }
  return steps.flat();
}
