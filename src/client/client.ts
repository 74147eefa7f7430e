/**
 * The typed client. Begin here: this class is all that callers see, and each other file of the folder is one of its jobs.
 */
import {
  type Client,
  WithStartWorkflowOperation,
  WorkflowNotFoundError,
  type WorkflowStartOptions,
} from '@temporalio/client';
import type { Installation } from '../checkpoints/requests.js';
import type { SessionEvent } from '../contract/events.js';
import type { Diff, DiffOptions, Undone, UndoOptions } from '../contract/files.js';
import {
  answerUpdate,
  approveUpdate,
  interruptSignal,
  promptId,
  SESSION_WORKFLOW,
  sendUpdate,
  statusQuery,
} from '../contract/handlers.js';
import { type ApprovalAnswer, approvalAnswer, type SessionInput } from '../contract/input.js';
import { type Moved, type MoveInput, moveInput } from '../contract/move.js';
import type { SessionSummary } from '../contract/pages.js';
import type { SessionStatus, TurnResult } from '../contract/result.js';
import type { Entry } from '../contract/transcript.js';
import { type QuestionAnswer, questionAnswer } from '../contract/waiting.js';
import { asSummary } from '../policy/labels.js';
import type { Store } from '../store/store.js';
import { InputError, noSuchSession, unwrapRefusal } from './errors.js';
import { copiedFiles, diffOf, type FileAccess, undoChanges } from './files.js';
import { listSessions } from './listing.js';
import { moveSession } from './move.js';
import {
  checked,
  checkedInput,
  checkSessionId,
  type FileInput,
  type Message,
  newSessionId,
  prepareMessage,
  travelsInline,
} from './outgoing.js';
import { eventsOf, type Receipt, resultOf } from './results.js';
import { dataOf, forkSession, recordOf, transcriptOf } from './transcripts.js';

export type { Receipt };

/** Temporal's own options. They take effect when a workflow is started, and not on one that is already running. */
type TemporalStartOptions = Pick<
  WorkflowStartOptions,
  'priority' | 'memo' | 'searchAttributes' | 'typedSearchAttributes' | 'versioningOverride'
>;

interface StartOptions extends TemporalStartOptions {
  sessionId?: string;
  taskQueue?: string;
  attachments?: FileInput[];
}

interface SendOptions extends TemporalStartOptions {
  /** The input of the workflow, if one has to be started. */
  input?: Omit<SessionInput, 'prompt'>;
  taskQueue?: string;
}

/** Short, since a task that a killed worker held is not handed out again before this is over. */
const WORKFLOW_TASK_TIMEOUT = '3 seconds';

export class PerdureClient {
  readonly #store: Store;
  readonly #files: FileAccess;
  readonly #taskQueue: string;
  readonly #ownsConnection: boolean;

  /** @internal Use `connect()`. */
  constructor(
    readonly temporal: Client,
    options: Omit<Installation, 'namespace'> & { taskQueue: string; ownsConnection: boolean },
  ) {
    this.#store = options.store;
    this.#files = { ...options, namespace: temporal.options.namespace, temporal: async () => temporal };
    this.#taskQueue = options.taskQueue;
    this.#ownsConnection = options.ownsConnection;
  }

  /** Fails if the session is running. One that is not goes on with its stored conversation. */
  async start(input: SessionInput, options: StartOptions = {}): Promise<Receipt> {
    const { sessionId = newSessionId(), attachments = [] } = options;
    const { prompt, ...rest } = checkedInput(input);
    if (prompt === undefined && attachments.length > 0) throw new InputError('Attachments need a prompt.');
    if (prompt !== undefined && (attachments.length > 0 || !travelsInline(prompt))) {
      return this.#send(sessionId, { text: prompt, attachments }, { ...options, input: rest }, 'FAIL');
    }
    const start = this.#startOptions(sessionId, input, prompt, options);
    const cursor = await this.#store.feedEnd(sessionId);
    const { firstExecutionRunId } = await this.temporal.workflow.start(SESSION_WORKFLOW, start);
    return { sessionId, messageId: prompt && promptId(firstExecutionRunId), cursor, runId: firstExecutionRunId };
  }

  /** Create-or-send. It returns once a worker has put the message in the session's inbox. */
  send(sessionId: string, message: string | Message, options: SendOptions = {}): Promise<Receipt> {
    return this.#send(sessionId, typeof message === 'string' ? { text: message } : message, options, 'USE_EXISTING');
  }

  /**
   * For a receipt, the result of the turn that takes up its message. For an id, the session's last, once its workflow
   * has completed. The text is whole, however long. Throws `StopFailureError` if that turn failed, and an
   * `Error` if the workflow closed before any turn answered the message.
   */
  result(of: string | Receipt, { signal }: { signal?: AbortSignal } = {}): Promise<TurnResult> {
    return resultOf(this.temporal, this.#store, typeof of === 'string' ? { sessionId: of } : of, signal);
  }

  /**
   * The session's events after `cursor`, or from its beginning, until its workflow closes or `signal` aborts. A reader
   * that is `patient` lets them come up to a second late, which spares PostgreSQL most of its writes.
   */
  events(
    sessionId: string,
    { cursor, signal, patient }: { cursor?: string; signal?: AbortSignal; patient?: boolean } = {},
  ): AsyncGenerator<SessionEvent> {
    return eventsOf(this.temporal, this.#store, { sessionId, cursor }, { signal, patient });
  }

  /** Needs a worker on the session's queue. */
  status(sessionId: string): Promise<SessionStatus> {
    return this.#reach(sessionId, (handle) => handle.query(statusQuery));
  }

  async approve(sessionId: string, answer: ApprovalAnswer): Promise<void> {
    await this.#reach(sessionId, (handle) =>
      handle.executeUpdate(approveUpdate, { args: [checked(approvalAnswer, answer)] }),
    );
  }

  /** Answers an `AskUserQuestion`. A text is the reply to the one call that waits. */
  async answer(sessionId: string, reply: string | QuestionAnswer): Promise<void> {
    const answer = checked(questionAnswer, typeof reply === 'string' ? { text: reply } : reply);
    await this.#reach(sessionId, (handle) => handle.executeUpdate(answerUpdate, { args: [answer] }));
  }

  interrupt(sessionId: string): Promise<void> {
    return this.#reach(sessionId, (handle) => handle.signal(interruptSignal));
  }

  /**
   * Returns the new session's id. It begins after `step`, or after the latest finished one, and waits for `send`. With
   * `files` it has a workspace of its own, as the source's was then.
   */
  async fork(
    source: string,
    { step, files, sessionId = newSessionId() }: { step?: number; files?: boolean; sessionId?: string } = {},
  ): Promise<string> {
    await forkSession(
      this.#store,
      source,
      checkSessionId(sessionId),
      step,
      files ? copiedFiles(this.#files, sessionId) : undefined,
    );
    return sessionId;
  }

  /** What the session changed in its workspace, in a range of steps or in all. Secrets in it are not masked. */
  diff(sessionId: string, options: DiffOptions = {}): Promise<Diff> {
    return diffOf(this.#files, sessionId, options);
  }

  /** Takes back the session's last changes to files. Refused while a turn or a subagent runs. */
  undo(sessionId: string, options: UndoOptions = {}): Promise<Undone> {
    return undoChanges(this.#files, sessionId, options);
  }

  /** Gives up the host for which the session waits, and returns once another has it. Throws an `InputError` if none can. */
  async move(sessionId: string, options: MoveInput = {}): Promise<Moved> {
    const order = checked(moveInput, options);
    return this.#reach(sessionId, () => moveSession(this.temporal, sessionId, order));
  }

  list(): Promise<SessionSummary[]> {
    return listSessions(this.#store, this.temporal);
  }

  async transcript(sessionId: string): Promise<Entry[]> {
    return transcriptOf(this.#store, await recordOf(this.#store, sessionId));
  }

  /** The whole content behind a `data_ref`. */
  async data(sessionId: string, ref: string): Promise<AsyncIterable<Uint8Array>> {
    return dataOf(this.#store, sessionId, ref);
  }

  /** A Temporal client that the caller supplied stays open. */
  async close(): Promise<void> {
    await this.#store.close();
    if (this.#ownsConnection) await this.temporal.connection.close();
  }

  async #send(
    sessionId: string,
    given: Message,
    options: SendOptions,
    ifRunning: 'FAIL' | 'USE_EXISTING',
  ): Promise<Receipt> {
    const start = this.#startOptions(sessionId, checkedInput(options.input ?? {}), given.text, options);
    const message = await prepareMessage(this.#store, sessionId, given);
    // A repeat may belong to a turn that is long over, so its receipt has no cursor.
    const feedEnd = await this.#store.feedEnd(sessionId);
    const repeat = given.id !== undefined && (await this.#store.getSession(sessionId))?.messageIds.includes(given.id);
    const startWorkflowOperation = new WithStartWorkflowOperation(SESSION_WORKFLOW, {
      ...start,
      workflowIdConflictPolicy: ifRunning,
    });
    const runId = await this.temporal.workflow
      .startUpdateWithStart(sendUpdate, { args: [message], startWorkflowOperation, waitForStage: 'ACCEPTED' })
      .then((update) => update.result().then(() => update.workflowRunId))
      .catch((error) => {
        throw unwrapRefusal(error);
      });
    return { sessionId, messageId: message.id, cursor: repeat ? undefined : feedEnd, runId };
  }

  #startOptions(
    sessionId: string,
    input: SessionInput,
    task: unknown,
    options: StartOptions | SendOptions,
  ): WorkflowStartOptions & { args: unknown[] } {
    const {
      taskQueue = this.#taskQueue,
      priority,
      memo,
      searchAttributes,
      typedSearchAttributes,
      versioningOverride,
    } = options;
    return {
      priority,
      memo,
      searchAttributes,
      typedSearchAttributes,
      versioningOverride,
      workflowId: checkSessionId(sessionId),
      taskQueue,
      args: [input],
      staticSummary: typeof task === 'string' ? asSummary(task) : undefined,
      workflowTaskTimeout: WORKFLOW_TASK_TIMEOUT,
    };
  }

  async #reach<T>(
    sessionId: string,
    call: (handle: ReturnType<Client['workflow']['getHandle']>) => Promise<T>,
  ): Promise<T> {
    try {
      return await call(this.temporal.workflow.getHandle(sessionId));
    } catch (error) {
      if (!(error instanceof WorkflowNotFoundError)) throw unwrapRefusal(error);
      throw (await this.#store.getSession(sessionId))
        ? new InputError(`Session ${sessionId} is not running.`)
        : noSuchSession(sessionId);
    }
  }
}
