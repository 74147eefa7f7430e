/** Holding a session to its limits on cost, tokens, steps and time. */
import { condition } from '@temporalio/workflow';
import type { Totals } from '../contract/result.js';
import type { Budget } from '../contract/settings.js';
import { addTotals, reachedLimit } from '../policy/spend.js';
import type { Session } from './session.js';
import { onlyWaits, type State } from './state.js';

export function spentSoFar({ totals, billed, turn }: State): Record<keyof Budget, Totals> {
  const seconds = turn ? ((turn.clockStoppedAt ?? Date.now()) - turn.startedAt) / 1000 : 0;
  const session = { ...totals, seconds: Math.round((totals.seconds + seconds) * 1000) / 1000 };
  return { session, turn: { ...addTotals(totals, billed, -1), seconds } };
}

/** Where a limit is reached, this fails the turn. */
export function enforceBudget(session: Session): boolean {
  const reached = reachedLimit(session.state.settings.budget, spentSoFar(session.state));
  // A subagent's failure is read by a model, which can raise nothing.
  const advice = session.state.parent === undefined ? ' Raise it to go on.' : '';
  if (reached) session.fail('budget_exceeded', reached + advice);
  return !reached;
}

/** Time runs out in the middle of a step too. With no limit on it, this sets no timer. */
export async function enforceTimeLimit(session: Session): Promise<never> {
  for (;;) {
    const deadline = deadlineOf(session.state);
    const changed = (): boolean => deadlineOf(session.state) !== deadline;
    if (deadline === Infinity) await condition(changed);
    else if (!(await condition(changed, Math.max(1, deadline - Date.now())))) enforceBudget(session);
  }
}

/** Waiting uses up no time, so the turn's clock stands still for as long as the turn does nothing else. */
export async function stopClockWhileWaiting({ state }: Session): Promise<never> {
  for (;;) {
    await condition(() => onlyWaits(state) !== (state.turn?.clockStoppedAt !== undefined));
    const { turn } = state;
    if (!turn) continue;
    turn.startedAt += Date.now() - (turn.clockStoppedAt ?? Date.now());
    turn.clockStoppedAt = onlyWaits(state) ? Date.now() : undefined;
  }
}

function deadlineOf({ turn, totals, settings: { budget } }: State): number {
  if (!turn || turn.ending || turn.clockStoppedAt !== undefined) return Infinity;
  const seconds = Math.min(budget.turn?.seconds ?? Infinity, (budget.session?.seconds ?? Infinity) - totals.seconds);
  return turn.startedAt + Math.ceil(seconds * 1000);
}
