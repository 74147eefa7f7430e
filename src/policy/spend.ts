/**
 * Adding up usage and cost, and holding them against a budget.
 *
 * Frozen: histories depend on what this file decides.
 */
import type { Spend, Usage } from '../contract/models.js';
import type { Totals } from '../contract/result.js';
import type { Budget, Limits } from '../contract/settings.js';

export const NO_USAGE: Usage = { inputTokens: 0, outputTokens: 0, cacheReadTokens: 0, cacheWriteTokens: 0 };
export const NO_SPEND: Spend = { usage: NO_USAGE, costUsd: 0 };
export const NO_TOTALS: Totals = { ...NO_SPEND, steps: 0, seconds: 0 };

const LIMITS = ['costUsd', 'tokens', 'steps', 'seconds'] as const;

/** Adds `more` to `spend`, or with `sign` -1 takes it away. */
export function addSpend<T extends Spend>(spend: T, more: Spend, sign: 1 | -1 = 1): T {
  const sum = (field: keyof Usage): number => (spend.usage[field] ?? 0) + sign * (more.usage[field] ?? 0);
  const usage = {
    inputTokens: sum('inputTokens'),
    outputTokens: sum('outputTokens'),
    cacheReadTokens: sum('cacheReadTokens'),
    cacheWriteTokens: sum('cacheWriteTokens'),
    ...(sum('unpricedRequests') > 0 && { unpricedRequests: sum('unpricedRequests') }),
  };
  return { ...spend, usage, costUsd: rounded(spend.costUsd + sign * more.costUsd) };
}

/** The same for totals. Time is each session's own, so it stays as it is. */
export function addTotals(totals: Totals, more: Totals, sign: 1 | -1 = 1): Totals {
  return { ...addSpend(totals, more, sign), steps: totals.steps + sign * more.steps };
}

export function promptTokens(usage: Usage): number {
  return usage.inputTokens + usage.cacheReadTokens + usage.cacheWriteTokens;
}

/** Names the first limit that is reached. */
export function reachedLimit(budget: Budget, spent: Record<keyof Budget, Totals>): string | undefined {
  for (const scope of ['turn', 'session'] as const) {
    for (const name of LIMITS) {
      const limit = budget[scope]?.[name];
      const amount = measure(spent[scope], name);
      if (limit === undefined || amount < limit) continue;
      return `budget.${scope}.${name} is ${limit}, and the ${scope} has used ${rounded(amount)}.`;
    }
  }
  return undefined;
}

/**
 * The limits that are near, with what is left of each: a tenth of it or less, or no more than two steps would use at
 * the turn's pace. That leaves one step to finish in and one to answer.
 */
export function nearLimits(budget: Budget, spent: Record<keyof Budget, Totals>): { name: string; left: string }[] {
  if (spent.turn.steps === 0) return [];
  return (['turn', 'session'] as const).flatMap((scope) =>
    LIMITS.flatMap((name) => {
      const limit = budget[scope]?.[name] ?? Infinity;
      const left = limit - measure(spent[scope], name);
      const margin = Math.max(limit / 10, (2 * measure(spent.turn, name)) / spent.turn.steps);
      return limit === Infinity || left > margin ? [] : [{ name: `${scope}.${name}`, left: amountText(left, name) }];
    }),
  );
}

/** What is left of the tighter of the two scopes. */
export function remaining(budget: Budget, spent: Record<keyof Budget, Totals>): Limits {
  const left: Limits = {};
  for (const name of LIMITS) {
    const of = (scope: keyof Budget): number => (budget[scope]?.[name] ?? Infinity) - measure(spent[scope], name);
    const least = Math.min(of('turn'), of('session'));
    if (least < Infinity) left[name] = Math.max(0, rounded(least));
  }
  return left;
}

export function mergeBudget(base: Budget, change: Budget = {}): Budget {
  return { turn: { ...base.turn, ...change.turn }, session: { ...base.session, ...change.session } };
}

function measure(totals: Totals, name: keyof Limits): number {
  return name === 'tokens' ? promptTokens(totals.usage) + totals.usage.outputTokens : totals[name];
}

function amountText(amount: number, name: keyof Limits): string {
  if (name === 'costUsd') return `$${amount.toFixed(4)}`;
  const count = Math.round(amount);
  return `${count} ${count === 1 ? name.slice(0, -1) : name}`;
}

/** To a billionth, which keeps floating-point dust out of history. */
function rounded(amount: number): number {
  return Math.round(amount * 1e9) / 1e9;
}
