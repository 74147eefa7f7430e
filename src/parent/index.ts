/** A session as a child of the user's own workflow. Begin here, with `startSession`. All of this runs in their workflow. */
import { type ChildWorkflowOptions, setHandler, startChild, uuid4 } from '@temporalio/workflow';
import { SESSION_WORKFLOW, sessionUpdateSignal } from '../contract/handlers.js';
import type { SessionInput } from '../contract/input.js';
import { asSummary } from '../policy/labels.js';
import { ChildSession, type Needs, type SessionWorkflow } from './child-session.js';

export type { ChildSession, SessionRequest, SessionResult } from './child-session.js';
export { StopFailureError } from './stop-failure.js';

/** Temporal's own options. `workflowId` is the session's id, and `taskQueue` is by default the parent's. */
export type SessionOptions = Omit<ChildWorkflowOptions, 'cronSchedule'>;

/**
 * What each child last said that it needs, by session id: a signal has one handler, which must serve them all. Each
 * workflow has its own copy of this, as of any module that is not preloaded.
 */
const news = new Map<string, Needs>();

/**
 * Resolves once the session has started. `Output` is the type that its `outputSchema` describes. When the parent is
 * cancelled, or closes in any way, the session is cancelled, and so stops its commands and subagents.
 */
export async function startSession<Output = unknown>(
  input: SessionInput,
  options: SessionOptions = {},
): Promise<ChildSession<Output>> {
  const { workflowId = uuid4(), parentClosePolicy = 'REQUEST_CANCEL' } = options;
  // The child's first news can come in the same task as its start, and Temporal delivers signals first.
  setHandler(sessionUpdateSignal, ({ session, ...needs }) => void news.set(session, needs));
  const handle = await startChild<SessionWorkflow>(SESSION_WORKFLOW, {
    staticSummary: typeof input.prompt === 'string' ? asSummary(input.prompt) : undefined,
    ...options,
    workflowId,
    parentClosePolicy,
    args: [input, { notifyParent: true }],
  });
  return new ChildSession(handle, news);
}
