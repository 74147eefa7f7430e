/** What state sessions are in. The store knows how each turn ended, and Temporal what an open workflow is doing. */

import type { Client, WorkflowExecutionInfo } from '@temporalio/client';
import { SESSION_WORKFLOW, searchKeys } from '../contract/handlers.js';
import type { ListedState } from '../contract/names.js';
import type { SessionSummary } from '../contract/pages.js';
import type { SessionRecord } from '../contract/transcript.js';
import type { Store } from '../store/store.js';
import { hasWorker } from '../system/pollers.js';
import { describeWorkflow } from './availability.js';

interface OpenWorkflow {
  taskQueue: string;
  /** Its search attribute, which a namespace may lack. */
  state?: string;
}

/** Temporal's list runs a little behind, so it may lack the workflow of a record this fresh. */
const VISIBILITY_LAG_MS = 60_000;
/** The states that only the workflow knows of. */
const PAUSES: readonly ListedState[] = ['waiting', 'awaiting_approval', 'awaiting_answer', 'awaiting_host', 'idle'];

/** Most recently updated first. It needs no worker. Without `temporal`, states are as the store last saw them. */
export async function listSessions(store: Store, temporal?: Client): Promise<SessionSummary[]> {
  if (!temporal) return (await store.listSessions()).map(storedSummary);
  return liveSummaries(temporal, ...(await Promise.all([store.listSessions(), openWorkflows(temporal)])));
}

export function liveSummaries(
  temporal: Client,
  records: SessionRecord[],
  listed: Map<string, OpenWorkflow>,
): Promise<SessionSummary[]> {
  const queues = new Map<string, Promise<boolean>>();
  const isServed = (queue: string): Promise<boolean> => {
    const served = queues.get(queue) ?? hasWorker(temporal, queue);
    queues.set(queue, served);
    return served;
  };
  return Promise.all(
    records.map(async (record) => {
      const workflow = listed.get(record.id);
      return liveSummary(
        record,
        mayLag(record, workflow) ? await openWorkflow(temporal, record.id) : workflow,
        isServed,
      );
    }),
  );
}

/** One session, as `listSessions` would give it. */
export async function describeSession(record: SessionRecord, temporal: Client): Promise<SessionSummary> {
  return liveSummary(record, await openWorkflow(temporal, record.id), (queue) => hasWorker(temporal, queue));
}

export function storedSummary(record: SessionRecord): SessionSummary {
  const { id, state, title, workspace, model, turns, totals, parent, forkedFrom, createdAt, updatedAt } = record;
  return { id, state, title, workspace, model, turns, totals, parent, forkedFrom, createdAt, updatedAt };
}

async function liveSummary(
  record: SessionRecord,
  workflow: OpenWorkflow | undefined,
  isServed: (queue: string) => Promise<boolean>,
): Promise<SessionSummary> {
  const stored = storedSummary(record);
  if (!workflow) return record.state === 'running' ? { ...stored, state: 'stopped' } : stored;
  // A record is `new` until the first request to the model.
  const state = PAUSES.find((pause) => pause === workflow.state) ?? (record.state === 'new' ? 'running' : record.state);
  const isUnfinished = state === 'running' || (state !== 'idle' && PAUSES.includes(state));
  if (!isUnfinished || (await isServed(workflow.taskQueue))) return { ...stored, state };
  return { ...stored, state: state === 'running' ? 'no_worker' : state, unservedQueue: workflow.taskQueue };
}

/** Where the store and Temporal's list disagree on whether a turn is under way, the list may be behind. */
function mayLag({ state, updatedAt }: SessionRecord, listed: OpenWorkflow | undefined): boolean {
  if (!listed) return state === 'running' && Date.now() - updatedAt < VISIBILITY_LAG_MS;
  return listed.state !== undefined && (state === 'running') === (listed.state === 'idle');
}

export async function openWorkflows(temporal: Client): Promise<Map<string, OpenWorkflow>> {
  const workflows = new Map<string, OpenWorkflow>();
  const query = `WorkflowType = '${SESSION_WORKFLOW}' AND ExecutionStatus = 'Running'`;
  for await (const info of temporal.workflow.list({ query })) workflows.set(info.workflowId, asOpenWorkflow(info));
  return workflows;
}

async function openWorkflow(temporal: Client, id: string): Promise<OpenWorkflow | undefined> {
  const info = await describeWorkflow(temporal, id);
  return info?.status.name === 'RUNNING' ? asOpenWorkflow(info) : undefined;
}

function asOpenWorkflow({ taskQueue, typedSearchAttributes }: Omit<WorkflowExecutionInfo, 'raw'>): OpenWorkflow {
  return { taskQueue, state: typedSearchAttributes.get(searchKeys.state) };
}
