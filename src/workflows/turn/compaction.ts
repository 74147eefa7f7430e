/** Context layers 2 and 3, as the workflow drives them. */
import type { CompactRequest, NewHead, SummaryRequest } from '../../contract/activities.js';
import type { Recovery } from '../../contract/result.js';
import { isCompactable, summaryThreshold } from '../../policy/context-budget.js';
import { type NextStep, REMEDIES } from '../../policy/recovery/index.js';
import { allowanceFor } from '../../policy/recovery/retry.js';
import { addSpend } from '../../policy/spend.js';
import { grouped } from '../../policy/text.js';
import { patched } from '../patches.js';
import { failureText } from '../perform.js';
import type { Session } from '../session.js';
import type { Turn } from '../state.js';

type How = Extract<NextStep, { type: 'compact' }>['how'];

export async function compact(session: Session, turn: Turn, how: How): Promise<void> {
  const { state } = session;
  const maySummarise = how !== 'drop' && state.settings.mode === 'agent';
  if (maySummarise && (await summarise(session, turn, { trigger: 'auto' }))) return;
  // Whatever kept the summary away would do so again at the next step.
  state.floor = state.size;
  if (how === 'summary' || turn.ending) return;

  const request = requestFor(session);
  const label = `Drop the oldest of ${grouped(request.tokens)} tokens`;
  session.show('compacting', label);
  const moved = await session.interruptible(() => session.perform('dropOldest', request, label));
  if (moved) adopt(session, turn, 3, moved);
}

/** For a context that leaves no room for a reply. */
export async function compactToFit(session: Session, turn: Turn): Promise<void> {
  if (turn.squeezes++ < REMEDIES.overflow)
    return compact(session, turn, turn.squeezes > 1 ? 'drop' : 'summary_or_drop');
  session.fail('context_overflow', `The conversation cannot be made to fit the window of ${session.model.id}.`);
}

/** A session that goes idle above its threshold is summarised while the cache is warm and nobody is waiting. */
export function needsIdleSummary({ state, model }: Session): boolean {
  const { size, floor, settings, last } = state;
  const { context, mode } = settings;
  if (mode !== 'agent' || last?.outcome !== 'answered') return false;
  const isLarge = size.tokens >= summaryThreshold(model.window, context);
  return isLarge && isCompactable(size, model.window, context, floor) && patched('idle-summary');
}

export async function summariseWhileIdle(session: Session): Promise<void> {
  const { state } = session;
  try {
    if (!(await summarise(session, undefined, { trigger: 'auto' }))) state.floor = state.size;
    // A later workflow goes on from the record, and no turn is there to save it.
    else
      await session.perform(
        'announce',
        { at: session.at(), events: [], progress: session.progress() },
        'Keep the summary',
      );
  } catch (error) {
    // There is no turn to fail, and the next pass of the loop would try again at once.
    const reason = failureText(error);
    if (!patched('idle-summary-fails-once')) return;
    state.floor = state.size;
    await session.warn(`The history was not summarised: ${reason}`);
  }
}

/** Whether a summary replaced the history. */
export async function summarise(
  session: Session,
  turn: Turn | undefined,
  cause: Pick<SummaryRequest, 'trigger' | 'instructions'>,
): Promise<boolean> {
  const { state, model } = session;
  const { effort, retry } = state.settings;
  const request = {
    ...requestFor(session),
    ...cause,
    model: model.id,
    maxOutput: model.maxOutput,
    effort,
    allowance: allowanceFor(retry, true),
  };
  const label = `Summarise ${grouped(request.tokens)} tokens`;
  session.show('compacting', label);
  const report = await session.interruptible(() => session.perform('summarise', request, label));
  if (!report) return false;
  state.totals = addSpend(state.totals, report.spend);
  if (report.kind === 'compacted') adopt(session, turn, 2, report);
  else if (!turn?.ending) await session.warn(`The history was not summarised: ${report.reason}`);
  return report.kind === 'compacted';
}

export function recordRecovery(turn: Turn, recovery: Recovery): void {
  turn.recoveries = [...turn.recoveries.slice(-99), recovery];
}

function requestFor(session: Session): CompactRequest {
  const { turn, turns, size, subagents } = session.state;
  return {
    at: session.at(),
    // Between two turns no request is live.
    turn: turn ? turns : turns + 1,
    window: session.model.window,
    tokens: size.tokens,
    subagents: subagents.length > 0 ? subagents.map(({ label }) => label) : undefined,
  };
}

function adopt(session: Session, turn: Turn | undefined, layer: 2 | 3, moved: NewHead): void {
  if (turn)
    recordRecovery(turn, { type: 'compact', layer, before: session.state.size.tokens, after: moved.size.tokens });
  session.moveTo(moved);
  session.state.floor = moved.size;
}
