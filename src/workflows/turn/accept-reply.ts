/** What follows a reply that the session keeps: its calls, or the Stop hooks and the end of the turn. */
import type { ReplyReport, ReportOf } from '../../contract/activities.js';
import { noteFor, stopHookPrompt } from '../../policy/prompts.js';
import type { Session } from '../session.js';
import type { Turn } from '../state.js';

export async function acceptReply(session: Session, turn: Turn, reply: ReplyReport): Promise<void> {
  const { state } = session;
  session.moveTo(reply);
  state.totals = { ...state.totals, steps: state.totals.steps + 1 };
  turn.steps++;
  turn.paused = reply.end === 'paused' || reply.serverBusy === true;
  turn.midReply = turn.paused;
  turn.calls = reply.calls?.map((call) => ({ ...call, stage: { name: 'due' } }));
  // A pause in a continued answer does not lose its beginning.
  const goesOn = reply.end === 'paused' && turn.parts.length > 0;
  turn.parts = reply.end === 'answer' || goesOn ? [...turn.parts, reply.head] : [];
  if (reply.end !== 'answer' || turn.ending) return;

  if (reply.review && !(await passesStopHooks(session, turn))) return;
  if (!(await isBackedByFiles(session, turn))) return;
  if (reply.warning) await session.warn(reply.warning);
  session.endTurn({ outcome: 'answered' });
}

/**
 * The host may have been lost while the model was answering, and its last changes with it. So where a session moves by
 * itself, the answer waits for the turn's last checkpoint, and after a move the model is asked again.
 */
async function isBackedByFiles(session: Session, turn: Turn): Promise<boolean> {
  const { asksHostForChanges, hostLostSeconds } = session.state.settings;
  if (asksHostForChanges && hostLostSeconds !== undefined && turn.steps > 1) {
    turn.confirmed = await session.interruptible(() => listChanges(session));
    if (!turn.confirmed) return false;
  }
  if (!session.host.hasUntoldMove) return true;
  turn.confirmed = undefined;
  turn.parts = [];
  return false;
}

export function listChanges(session: Session): Promise<ReportOf<'listChanges'>> {
  return session.perform('listChanges', { at: session.at() }, 'Record and list the changed files');
}

async function passesStopHooks(session: Session, turn: Turn): Promise<boolean> {
  const { settings, turns } = session.state;
  session.show('running_hooks', 'Stop hooks');
  const request = { at: session.at(), parts: turn.parts, blockedBefore: turn.stopBlocks > 0 };
  const verdict = await session.interruptible(() => session.perform('reviewAnswer', request, 'Stop hooks'));
  if (!verdict) return false;
  if (verdict.halt !== undefined) await session.warn(verdict.halt);
  if (verdict.halt !== undefined || verdict.block === undefined) return true;

  if (turn.stopBlocks >= settings.maxStopBlocks) {
    await session.warn(
      `Stop hooks rejected the answer ${turn.stopBlocks} times, which is maxStopBlocks, and were then overridden.`,
    );
    return true;
  }
  turn.stopBlocks++;
  turn.parts = [];
  await session.append(`A Stop hook says: ${verdict.block}`, noteFor('hook', turns, stopHookPrompt(verdict.block)));
  return false;
}
