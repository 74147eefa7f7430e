/**
 * The one way to wait. An approval, a question, a timer, a subagent and scheduled work are each a call that is parked
 * until something happens. A parked call is only state, so it holds no worker and outlives crashes and rollovers, and
 * an interrupt need only drop it.
 */
import type { Parking, Resolution } from '../../contract/parking.js';
import type { Waking } from '../../contract/waiting.js';
import { creditAfterPause } from '../../policy/cache-lifetime.js';
import { nextDelivery } from '../../policy/inbox.js';
import { durationLabel } from '../../policy/labels.js';
import type { Session } from '../session.js';
import { type OpenCall, type Parked, runningCommands, type State } from '../state.js';

export function park(call: OpenCall, stage: Parked, timeoutSeconds?: number): void {
  const since = Date.now();
  call.stage = { ...stage, since, deadline: timeoutSeconds === undefined ? undefined : since + timeoutSeconds * 1000 };
}

/** Makes the call due again. `runTool` then gets what it waited for. */
export function resume(state: State, call: OpenCall, resolution: Resolution): void {
  const { stage } = call;
  if (isParked(stage) && stage.since !== undefined) {
    // A wait that was cut short still says how long the model's waits are meant to be.
    const planned = stage.name === 'waiting' ? (stage.deadline ?? 0) - stage.since : 0;
    for (const pauseMs of [planned, Date.now() - stage.since])
      state.longCacheCredit = creditAfterPause(state.longCacheCredit, pauseMs, state.size.tokens);
  }
  Object.assign(call, resolution, { stage: { name: 'due' } });
}

export function findParked({ turn }: State, isIt: (stage: Parked) => boolean): OpenCall | undefined {
  return turn?.calls?.find(({ stage }) => isParked(stage) && isIt(stage));
}

/** The earliest deadline among the calls. Infinity if they have none. */
export function nextDeadline(calls: OpenCall[]): number {
  return calls.reduce((next, { stage }) => Math.min(next, (isParked(stage) && stage.deadline) || Infinity), Infinity);
}

function isParked(stage: OpenCall['stage']): stage is Parked {
  return stage.name !== 'due' && stage.name !== 'done';
}

/** `Wait`: a call that is parked until its deadline, or until something happens that the model should hear of. */
export function beginWait(session: Session, call: OpenCall, { seconds, reason }: Parking & { kind: 'wait' }): void {
  park(call, { name: 'waiting', reason }, seconds);
  const event = { type: 'waiting' as const, until: Date.now() + seconds * 1000, reason };
  session.inBackground(() => session.announce(`Wait for ${durationLabel(seconds * 1000)}`, [event]));
}

/** What should wake a wait early. It may have happened before the wait began, while the model was writing the call. */
export function reasonToWake(state: State): Waking['cause'] | undefined {
  const message = nextDelivery(state.inbox.waiting, true)?.messages[0];
  if (message) return message.subagent ? 'subagent' : 'message';
  return runningCommands(state).length < state.workingSet.commands.length ? 'command' : undefined;
}

export function wake(state: State, call: OpenCall, cause: Waking['cause']): void {
  if (call.stage.name !== 'waiting') return;
  resume(state, call, { waking: { cause, since: call.stage.since ?? Date.now(), at: Date.now() } });
}
