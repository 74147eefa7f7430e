import type { Client } from '@temporalio/client';
import { SESSION_WORKFLOW, searchKeys } from '../contract/handlers.js';
import type { Totals } from '../contract/result.js';
import type { SessionRecord } from '../contract/transcript.js';
import type { Store } from '../store/store.js';

export interface SessionSummary
  extends Pick<
    SessionRecord,
    'id' | 'title' | 'workspace' | 'model' | 'turns' | 'parent' | 'forkedFrom' | 'createdAt' | 'updatedAt'
  > {
  /** `stopped` is a session whose workflow was terminated in mid-turn. */
  state: SessionRecord['state'] | 'idle' | 'awaiting_approval' | 'awaiting_host' | 'stopped';
  totals: Totals;
}

/** Temporal's list runs a little behind, so a record this fresh is taken at its word. */
const VISIBILITY_LAG_MS = 5000;

/** Most recently updated first. It needs no worker. Without `temporal`, states are as the store last saw them. */
export async function listSessions(store: Store, temporal?: Client): Promise<SessionSummary[]> {
  const [records, running] = await Promise.all([store.listSessions(), temporal && runningStates(temporal)]);
  return records.map((record) => {
    const { id, title, workspace, model, turns, totals, parent, forkedFrom, createdAt, updatedAt } = record;
    return {
      id,
      state: stateOf(record, running),
      title,
      workspace,
      model,
      turns,
      totals,
      parent,
      forkedFrom,
      createdAt,
      updatedAt,
    };
  });
}

function stateOf(
  { id, state, updatedAt }: SessionRecord,
  running: Map<string, unknown> | undefined,
): SessionSummary['state'] {
  const live = running?.get(id);
  if (live === 'awaiting_approval' || live === 'awaiting_host') return state === 'running' ? live : state;
  if (live === 'idle') return live;
  const gone = running && !running.has(id) && Date.now() - updatedAt > VISIBILITY_LAG_MS;
  return state === 'running' && gone ? 'stopped' : state;
}

async function runningStates(temporal: Client): Promise<Map<string, unknown>> {
  const states = new Map<string, unknown>();
  const query = `WorkflowType = '${SESSION_WORKFLOW}' AND ExecutionStatus = 'Running'`;
  for await (const { workflowId, typedSearchAttributes } of temporal.workflow.list({ query })) {
    states.set(workflowId, typedSearchAttributes.get(searchKeys.state));
  }
  return states;
}
