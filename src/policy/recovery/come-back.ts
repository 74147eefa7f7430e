/**
 * Coming back from a downgrade. A model that was left over a passing error is tried again after a cool-down, with one
 * request. If that fails too, the session returns to the fallback and the cool-down doubles.
 *
 * Frozen: histories depend on what this file decides.
 */
import type { FailureCode, Recovery } from '../../contract/result.js';
import { type Decision, decide, modelOf, type Outcome, type RecoveryState, type RequestTerms } from './index.js';

const PASSING: readonly FailureCode[] = ['overloaded', 'rate_limit', 'server_error'];

/** Moves to the model that is due for a try, if one is. No remedy may be under way, since the move forgets them. */
export function comeBack(state: RecoveryState, now: number): { state: RecoveryState; recovery: Recovery } | undefined {
  const { coolDown, position, used } = state;
  if (!coolDown || isTrying(state) || now < coolDown.until || Object.keys(used).length > 0) return undefined;
  const next = { ...state, position: coolDown.position, coolDown: { ...coolDown, fallback: position } };
  return { state: next, recovery: { type: 'come_back', from: modelOf(state).id, to: modelOf(next).id } };
}

export function isTrying({ coolDown }: RecoveryState): boolean {
  return coolDown?.fallback !== undefined;
}

/**
 * `decide`, which also starts, doubles and ends cool-downs. A try lasts until the model gives a usable reply or is left
 * again. Were it to end sooner, a model that half works could reset the cool-down and the fallbacks for ever.
 */
export function decideWithCoolDown(
  state: RecoveryState,
  outcome: Outcome,
  attempt: RequestTerms,
  { now, firstMs }: { now: number; firstMs: number },
): Decision {
  const tried = isTrying(state) ? state.coolDown : undefined;
  const decision = decide(state, outcome, attempt);
  const { step } = decision;
  if (tried && step.type === 'accept') return { step, state: { ...decision.state, coolDown: undefined } };
  if (step.type !== 'resend' || step.recovery.type !== 'downgrade') return decision;
  // A cool-down that is still running is for a better model than the one that has just failed.
  if (state.coolDown && !tried) return decision;

  const lengthMs = tried ? tried.lengthMs * 2 : firstMs;
  const asked = outcome.kind === 'error' && outcome.error.type === 'transient' ? outcome.error.retryAfterMs : undefined;
  const coolDown = { position: state.position, lengthMs, until: now + Math.max(lengthMs, asked ?? 0) };
  const next = {
    ...decision.state,
    // The models in between have been left already, perhaps for a reason that lasts the turn.
    position: tried?.fallback ?? decision.state.position,
    coolDown: PASSING.includes(step.recovery.reason) ? coolDown : undefined,
  };
  return { state: next, step: { type: 'resend', recovery: { ...step.recovery, to: modelOf(next).id } } };
}
