import type { SessionStatus } from '../contract/result.js';
import { lastTurnEnd } from '../store/conversations.js';
import type { Store } from '../store/store.js';
import { recordOf } from './transcripts.js';

/** The status of a session that has no workflow to ask: a new fork, or one that was terminated or is past retention. */
export async function storedStatus(store: Store, id: string): Promise<SessionStatus> {
  const { state, head, model, turns, totals } = await recordOf(store, id);
  const last = state === 'running' ? undefined : await lastTurnEnd(store, id, head);
  return {
    state: 'finished',
    detail: state === 'running' ? 'Stopped in the middle of a turn' : state === 'new' ? 'Not begun' : 'Finished',
    model,
    turns,
    totals,
    queued: 0,
    pendingApprovals: [],
    subagents: [],
    jobs: [],
    ...(last?.outcome === 'failed' ? { lastFailure: last.failure } : { lastResult: last }),
  };
}
