/** What follows a reply that the session keeps: its calls, or the Stop hooks and the end of the turn. */
import type { ReplyReport } from '../../contract/activities.js';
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
  if (reply.warning) await session.warn(reply.warning);
  session.endTurn({ outcome: 'answered' });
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
