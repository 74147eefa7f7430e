/**
 * How many output tokens a request may ask for.
 *
 * Frozen: histories depend on what this file decides.
 */
import type { Ladder } from '../../contract/settings.js';

export interface OutputLimits {
  window: number;
  maxOutput: number;
}

/** A rung, clamped to the model. The first never takes more than half the window. */
export function rungTokens(ladder: Ladder, rung: number, model: OutputLimits): number {
  const wanted = ladder[Math.min(rung, ladder.length - 1)] ?? 'max';
  const ceiling = rung === 0 || ladder.length === 1 ? Math.floor(model.window / 2) : Infinity;
  return Math.max(1, Math.min(wanted === 'max' ? Infinity : wanted, model.maxOutput, ceiling));
}

/** What the window leaves for output. 1% is held back, since part of `contextTokens` is an estimate. */
export function roomLeft(window: number, contextTokens: number): number {
  return Math.floor(window * 0.99) - contextTokens;
}

/** With less room than this, a request is not worth sending. */
export function leastRoom(window: number): number {
  return Math.min(1024, Math.ceil(window / 16));
}

export function maxTokensFor(ladder: Ladder, rung: number, model: OutputLimits, contextTokens: number): number {
  return Math.max(1, Math.min(rungTokens(ladder, rung, model), roomLeft(model.window, contextTokens)));
}
