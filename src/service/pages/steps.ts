/** Context size and cost by step, for a plot. */
import type { Step, StepPage } from '../../contract/pages.js';
import type { Store } from '../../store/store.js';
import { walkBack } from './history.js';
import type { PageOptions } from './token.js';

export async function stepPage(
  store: Store,
  session: string,
  { limit = 1000, page }: PageOptions = {},
): Promise<StepPage> {
  const steps: Step[] = [];
  // A `/compact` is a turn of its own, whose result has its cost.
  let isEarlierTurn = false;
  const { notices, next } = await walkBack(store, session, page, (entry) => {
    if (entry.kind === 'reply') {
      if (steps.length >= limit) return false;
      const { step, at, model, measured, spend } = entry;
      const { promptTokens: contextTokens, outputTokens } = measured;
      const cost = { costUsd: spend.costUsd, unpricedRequests: spend.usage.unpricedRequests };
      steps.push({ step, at, model, contextTokens, outputTokens, ...cost, recoveries: [] });
      isEarlierTurn = false;
    }
    if (entry.kind === 'turn_end') isEarlierTurn = true;
    const following = steps.at(-1);
    if (entry.kind === 'compaction' && following) {
      following.compacted = true;
      if (!isEarlierTurn) following.costUsd += entry.spend.costUsd;
    }
    return true;
  });
  steps.reverse();

  let index = 0;
  for (const notice of notices) {
    if (notice.type !== 'recovery') continue;
    while ((steps[index]?.at ?? Infinity) < notice.at) index++;
    // A turn that failed has recoveries after its last reply.
    (steps[index] ?? steps.at(-1))?.recoveries.push(notice.recovery);
  }
  return { steps, next };
}
