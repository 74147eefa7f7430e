/**
 * The one way to wait. An approval, a question, a timer, a subagent and scheduled work are each a call that is parked
 * until something happens. A parked call is only state, so it holds no worker and outlives crashes and rollovers, and
 * an interrupt need only drop it.
 */
import type { Resolution } from '../../contract/parking.js';
import { creditAfterPause } from '../../policy/cache-lifetime.js';
import type { Call, Parked, State } from '../state.js';

export function park(call: Call, stage: Parked, timeoutSeconds?: number): void {
  const since = Date.now();
  call.stage = { ...stage, since, deadline: timeoutSeconds === undefined ? undefined : since + timeoutSeconds * 1000 };
}

/** Makes the call due again. `runTool` then gets what it waited for. */
export function resume(state: State, call: Call, resolution: Resolution): void {
  const { stage } = call;
  if (isParked(stage) && stage.since !== undefined) {
    // A wait that was cut short still says how long the model's waits are meant to be.
    const planned = stage.name === 'waiting' ? (stage.deadline ?? 0) - stage.since : 0;
    for (const pauseMs of [planned, Date.now() - stage.since])
      state.longCacheCredit = creditAfterPause(state.longCacheCredit, pauseMs, state.size.tokens);
  }
  Object.assign(call, resolution, { stage: { name: 'due' } });
}

export function findParked({ turn }: State, isIt: (stage: Parked) => boolean): Call | undefined {
  return turn?.calls?.find(({ stage }) => isParked(stage) && isIt(stage));
}

/** The earliest deadline among the calls. Infinity if they have none. */
export function nextDeadline(calls: Call[]): number {
  return calls.reduce((next, { stage }) => Math.min(next, (isParked(stage) && stage.deadline) || Infinity), Infinity);
}

function isParked(stage: Call['stage']): stage is Parked {
  return stage.name !== 'due' && stage.name !== 'done';
}
