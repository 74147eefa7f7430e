/**
 * When the 1-hour prompt cache is the cheaper one. In units of the input price, it costs 0.75 more for each token that
 * is written, and saves 1.15 for each token of context whenever a pause outlasts the 5-minute cache.
 *
 * A request is sent before anyone knows what follows it, so the last pause is taken as the forecast of the next. The
 * long cache is then kept until it has cost as much as one miss would have.
 */
const EXTRA_WRITE_COST = 0.75;
const MISS_COST = 1.15;

/** A cache's time runs from the start of the request, so a pause a little shorter than 5 minutes outlasts it too. */
const SHORT_CACHE_MS = 240_000;
const LONG_CACHE_MS = 3_600_000;

/** The tokens that may be written to the long cache after a pause of this length, given those that were left before. */
export function creditAfterPause(credit: number, pauseMs: number, contextTokens: number): number {
  if (pauseMs < SHORT_CACHE_MS) return credit;
  if (pauseMs > LONG_CACHE_MS) return 0;
  // The first request after a pause may have to write the whole context again.
  return Math.round(contextTokens * (MISS_COST / EXTRA_WRITE_COST));
}
