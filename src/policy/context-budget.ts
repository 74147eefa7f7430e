/**
 * Which layer of context defence, if any, must act before the next request.
 *
 * Frozen: histories depend on what this file decides.
 */
import type { ContextSize } from '../contract/outcomes.js';
import type { ContextSettings } from '../contract/settings.js';
import { leastRoom, roomLeft } from './recovery/output-budget.js';

type Fit =
  /** Ask the endpoint to clear this many of the oldest tool results. */
  | { type: 'send'; clear: number }
  | { type: 'compact'; how: 'summary' | 'summary_or_drop' }
  /** The system prompt and tools leave no room for anything else. */
  | { type: 'hopeless' };

/** The context as the last compaction, or the last failed try at one, left it. */
export type Baseline = Pick<ContextSize, 'tokens' | 'messages' | 'clearedTokens'>;

export function planFit(
  size: ContextSize,
  model: { window: number; clearing: boolean },
  settings: ContextSettings,
  baseline: Baseline | undefined,
): Fit {
  const { window } = model;
  if (roomLeft(window, size.fixed) < leastRoom(window)) return { type: 'hopeless' };
  if (roomLeft(window, size.tokens) < leastRoom(window)) return { type: 'compact', how: 'summary_or_drop' };

  // Clearing comes in batches: between two of them the cleared prefix is the same, so the cache holds.
  const clearAt = Math.min(settings.clearAt, window * settings.clearShare);
  const clearing = model.clearing && settings.clearing;
  const batch = size.calls - settings.keepResults - size.cleared;
  const clearMore = clearing && size.tokens >= clearAt && size.clearable >= clearAt / 4 && batch > 0;

  const tooMany = size.messages >= Math.max(settings.maxMessages ?? Infinity, (baseline?.messages ?? 0) + 4);
  const tooLarge = size.tokens >= summaryThreshold(window, settings) && isCompactable(size, window, settings, baseline);
  // A cleared result leaves the window, but is still uploaded with every request.
  const deadWeight = size.clearedTokens - (baseline?.clearedTokens ?? 0);
  const tooHeavy = deadWeight >= summaryThreshold(window, settings) * settings.maxCleared;
  if (tooMany || tooLarge || tooHeavy) return { type: 'compact', how: 'summary' };

  return { type: 'send', clear: clearing ? size.cleared + (clearMore ? batch : 0) : 0 };
}

/** What is above this stays free for output: a quarter of the window, by default. */
export function summaryThreshold(window: number, settings: ContextSettings): number {
  return Math.min(settings.summariseAt, window * settings.summariseShare);
}

/** A compaction is not repeated until the context has grown, so one that frees nothing does not loop. */
export function isCompactable(
  size: ContextSize,
  window: number,
  settings: ContextSettings,
  baseline?: Baseline,
): boolean {
  const growth = size.tokens - (baseline?.tokens ?? size.fixed);
  return size.messages > 1 && growth >= summaryThreshold(window, settings) / 10;
}

/** The size once a tool's result has joined the context. A reply's results share one message. */
export function withResult(size: ContextSize, tokens: number): ContextSize {
  return { ...size, tokens: size.tokens + tokens, clearable: size.clearable + tokens };
}
