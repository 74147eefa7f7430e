/** Starting a session's workflow, and putting a message in its inbox. */
import {
  type Client,
  WithStartWorkflowOperation,
  WorkflowExecutionAlreadyStartedError,
  type WorkflowStartOptions,
} from '@temporalio/client';
import { promptId, SESSION_WORKFLOW, sendUpdate } from '../contract/handlers.js';
import type { SessionInput } from '../contract/input.js';
import { asSummary } from '../policy/labels.js';
import { travelsInline } from '../store/blobs.js';
import type { Store } from '../store/store.js';
import { InputError, unwrapRefusal } from './errors.js';
import {
  checkedInput,
  checkSessionId,
  type FileInput,
  type Message,
  newSessionId,
  prepareMessage,
} from './outgoing.js';
import type { Receipt } from './results.js';

/** Temporal's own options. They take effect when a workflow is started, and not on one that is already running. */
type TemporalStartOptions = Pick<
  WorkflowStartOptions,
  'priority' | 'memo' | 'searchAttributes' | 'typedSearchAttributes' | 'versioningOverride'
>;

export interface StartOptions extends TemporalStartOptions {
  sessionId?: string;
  taskQueue?: string;
  attachments?: FileInput[];
}

export interface SendOptions extends TemporalStartOptions {
  /** The input of the workflow, if one has to be started. */
  input?: Omit<SessionInput, 'prompt'>;
  taskQueue?: string;
}

/** Short, since a task that a killed worker held is not handed out again before this is over. */
const WORKFLOW_TASK_TIMEOUT = '3 seconds';

type OnQueue<Options> = Options & { taskQueue: string };

export async function startSession(
  temporal: Client,
  store: Store,
  input: SessionInput,
  options: OnQueue<StartOptions>,
): Promise<Receipt> {
  const { sessionId = newSessionId(), attachments = [] } = options;
  const { prompt, ...rest } = checkedInput(input);
  if (prompt === undefined && attachments.length > 0)
    throw new InputError('Attachments need a prompt.', { field: 'prompt' });
  if (prompt !== undefined && (attachments.length > 0 || !travelsInline(prompt))) {
    return sendMessage(temporal, store, sessionId, { text: prompt, attachments }, { ...options, input: rest }, 'FAIL');
  }
  const start = startOptions(sessionId, input, prompt, options);
  const cursor = await store.feedEnd(sessionId);
  const { firstExecutionRunId: runId } = await temporal.workflow.start(SESSION_WORKFLOW, start).catch(refuse);
  return { sessionId, messageId: prompt && promptId(runId), cursor, runId };
}

export async function sendMessage(
  temporal: Client,
  store: Store,
  sessionId: string,
  given: Message,
  options: OnQueue<SendOptions>,
  ifRunning: 'FAIL' | 'USE_EXISTING' = 'USE_EXISTING',
): Promise<Receipt> {
  const start = startOptions(sessionId, checkedInput(options.input ?? {}), given.text, options);
  const message = await prepareMessage(store, sessionId, given);
  // A repeat may belong to a turn that is long over, so its receipt has no cursor.
  const feedEnd = await store.feedEnd(sessionId);
  const repeat = given.id !== undefined && (await store.getSession(sessionId))?.messageIds.includes(given.id);
  const startWorkflowOperation = new WithStartWorkflowOperation(SESSION_WORKFLOW, {
    ...start,
    workflowIdConflictPolicy: ifRunning,
  });
  const runId = await temporal.workflow
    .startUpdateWithStart(sendUpdate, { args: [message], startWorkflowOperation, waitForStage: 'ACCEPTED' })
    .then((update) => update.result().then(() => update.workflowRunId))
    .catch(refuse);
  return { sessionId, messageId: message.id, cursor: repeat ? undefined : feedEnd, runId };
}

/** Programs catch Temporal's own error for a session that runs already, so that keeps its class. */
function refuse(error: unknown): never {
  throw error instanceof WorkflowExecutionAlreadyStartedError
    ? Object.assign(error, { code: 'conflict' })
    : unwrapRefusal(error);
}

function startOptions(
  sessionId: string,
  input: SessionInput,
  task: unknown,
  {
    taskQueue,
    priority,
    memo,
    searchAttributes,
    typedSearchAttributes,
    versioningOverride,
  }: OnQueue<TemporalStartOptions>,
): WorkflowStartOptions & { args: unknown[] } {
  return {
    ...{ taskQueue, priority, memo, searchAttributes, typedSearchAttributes, versioningOverride },
    workflowId: checkSessionId(sessionId),
    args: [input],
    staticSummary: typeof task === 'string' ? asSummary(task) : undefined,
    workflowTaskTimeout: WORKFLOW_TASK_TIMEOUT,
  };
}
