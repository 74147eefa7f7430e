/** `Wait`: a call that is parked until its deadline, or until something happens that the model should hear of. */
import type { Parking } from '../../contract/parking.js';
import type { Waking } from '../../contract/waiting.js';
import { nextDelivery } from '../../policy/inbox.js';
import { durationLabel } from '../../policy/labels.js';
import type { Session } from '../session.js';
import { type Call, runningCommands, type State } from '../state.js';
import { park, resume } from './parked.js';

export function beginWait(session: Session, call: Call, { seconds, reason }: Parking & { kind: 'wait' }): void {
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

export function wake(state: State, call: Call, cause: Waking['cause']): void {
  if (call.stage.name !== 'waiting') return;
  resume(state, call, { waking: { cause, since: call.stage.since ?? Date.now(), at: Date.now() } });
}
