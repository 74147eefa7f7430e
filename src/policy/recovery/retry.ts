/** When a failed model request is worth another try. */
import type { ModelError, RetryAllowance } from '../../contract/outcomes.js';
import type { RetrySettings } from '../../contract/settings.js';

const LONGEST_BACKOFF_MS = 60_000;

export const ONE_TRY: RetryAllowance = { attempts: 1, firstDelayMs: 1, withinMs: 0, outlast: false };

/** With somewhere else to turn, give up soon. Without, outlast the outage. */
export function allowanceFor(settings: RetrySettings, hasAlternative: boolean): RetryAllowance {
  const seconds = hasAlternative ? settings.downgradeWithinSeconds : settings.outageSeconds;
  return {
    attempts: settings.attempts,
    firstDelayMs: settings.firstDelayMs,
    withinMs: seconds * 1000,
    outlast: !hasAlternative,
  };
}

/** The wait before the next try, or undefined when the allowance is spent. `jitter` is in [0, 1). */
export function retryDelayMs(
  error: ModelError,
  allowance: RetryAllowance,
  past: { failures: number; elapsedMs: number },
  jitter: number,
): number | undefined {
  if (error.type !== 'transient' || !error.retry) return undefined;
  const backoff = Math.min(allowance.firstDelayMs * 2 ** (past.failures - 1), LONGEST_BACKOFF_MS);
  const delay = Math.ceil(Math.max(error.retryAfterMs ?? 0, backoff * (1 - jitter / 4)));
  const attemptsLeft = past.failures < allowance.attempts;
  const timeLeft = past.elapsedMs + delay <= allowance.withinMs;
  const worthIt = allowance.outlast
    ? timeLeft || (attemptsLeft && delay <= LONGEST_BACKOFF_MS)
    : timeLeft && attemptsLeft;
  return worthIt ? delay : undefined;
}
