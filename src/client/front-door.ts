/**
 * The client as a front door needs it, where somebody waits for each answer. It never waits for a worker or a Temporal
 * that is not there, it reads long things in pages, and it masks what it reads from the transcript.
 */

import { WorkflowFailedError } from '@temporalio/client';
import type { LoadedConfig } from '../config/loaded.js';
import type { SessionEvent } from '../contract/events.js';
import type { Diff, DiffOptions } from '../contract/files.js';
import { INBOX_MEMO } from '../contract/handlers.js';
import type { ApprovalAnswer, SessionInput } from '../contract/input.js';
import type {
  PendingCall,
  SessionPage,
  SessionSummary,
  StepPage,
  TranscriptPage,
  WaitingMessage,
} from '../contract/pages.js';
import type { PendingApproval, SessionStatus, TurnEnd } from '../contract/result.js';
import type { Entry } from '../contract/transcript.js';
import type { QuestionAnswer, Todo } from '../contract/waiting.js';
import { redactDeep, redactor } from '../host/secrets.js';
import { withAnySignal } from '../host/signals.js';
import { readablePatch } from '../policy/patches.js';
import { messageOf } from '../policy/text.js';
import type { Store } from '../store/store.js';
import { askTemporal, askWorker, isServed, requireWorker, runningOn, workflowOf } from './availability.js';
import type { PerdureClient, Receipt } from './client.js';
import { completionOf } from './completion.js';
import { removeSession } from './delete-session.js';
import { EndedError, InputError, noSuchSession, StopFailureError } from './errors.js';
import { type FeedOptions, openFeed } from './feed-reader.js';
import { checkSessionId, type Message } from './outgoing.js';
import { type SessionFilter, sessionPage, sessionSummary } from './pages/sessions.js';
import { stepPage } from './pages/steps.js';
import type { PageOptions } from './pages/token.js';
import { planOf, transcriptPage } from './pages/transcript.js';
import { readPendingCall } from './pending-call.js';
import { storedStatus } from './stored-status.js';

/** A result that is stored already comes well within this, and then neither Temporal nor a worker is needed. */
const STORED_RESULT_MS = 1000;

interface Parts {
  client: PerdureClient;
  /** The store and the queue that `client` was made with. */
  store: Store;
  taskQueue: string;
  loaded: LoadedConfig;
}

/** A method that needs Temporal or a worker throws `UnavailableError` where there is none. */
export class FrontDoorClient {
  readonly #client: PerdureClient;
  readonly #temporal: PerdureClient['temporal'];
  readonly #store: Store;
  readonly #taskQueue: string;
  readonly #loaded: LoadedConfig;
  readonly #redact: (text: string) => string;

  constructor({ client, store, taskQueue, loaded }: Parts) {
    this.#client = client;
    this.#temporal = client.temporal;
    this.#store = store;
    this.#taskQueue = taskQueue;
    this.#loaded = loaded;
    this.#redact = redactor(loaded.secrets);
  }

  get namespace(): string {
    return this.#temporal.options.namespace;
  }

  /** Resolves if a new session could be served. */
  async checkReady(): Promise<void> {
    await Promise.all([requireWorker(this.#temporal, this.#taskQueue), this.#store.getSession('readiness')]);
  }

  async send(id: string, message: Message, input?: Omit<SessionInput, 'prompt'>): Promise<Receipt> {
    const queue = (await runningOn(this.#temporal, checkSessionId(id))) ?? this.#taskQueue;
    return askWorker(this.#temporal, queue, () => this.#client.send(id, message, { input }));
  }

  /** How the message's turn ended, in failure too. A worker that dies after the first moment is waited for. */
  async turnEnd(receipt: Receipt, signal: AbortSignal): Promise<TurnEnd> {
    const hopeless = new AbortController();
    const check = setTimeout(() => {
      this.#requireWorkerIfRunning(receipt.sessionId).catch((error: unknown) => hopeless.abort(error));
    }, STORED_RESULT_MS);
    try {
      const cursor = await withAnySignal([signal, hopeless.signal], (over) => this.#awaitTurnEnd(receipt, over));
      return await this.#client.result({ ...receipt, cursor });
    } catch (error) {
      if (error instanceof StopFailureError) return error.turn;
      throw error;
    } finally {
      clearTimeout(check);
    }
  }

  /** Needs a worker only while the session runs. */
  async status(id: string): Promise<SessionStatus> {
    const workflow = await workflowOf(this.#temporal, id);
    const state = workflow?.status.name;
    // A workflow that was ended from outside would tell of the moment before, as if it still ran.
    const ended = state === 'COMPLETED' || state === 'FAILED';
    const askable =
      workflow && (state === 'RUNNING' || (ended && (await isServed(this.#temporal, workflow.taskQueue))));
    if (!askable) return storedStatus(this.#store, id);
    return askWorker(this.#temporal, workflow.taskQueue, () => this.#client.status(id));
  }

  /** An approval that is pending, of the session or a subagent, with the whole input of its call. */
  async pendingCall(id: string, approvalId: string): Promise<Omit<PendingApproval, 'input'> & PendingCall> {
    const approval = (await this.status(id)).pendingApprovals.find((pending) => pending.id === approvalId);
    const call = approval && (await readPendingCall(this.#store, approval, this.#loaded.secrets));
    if (!call) throw new InputError(`Session ${id} has no pending call ${JSON.stringify(approvalId)}.`);
    return { ...approval, ...call };
  }

  async approve(id: string, answer: ApprovalAnswer): Promise<void> {
    await askWorker(this.#temporal, await this.#queueOf(id), () => this.#client.approve(id, answer));
  }

  async answer(id: string, answer: QuestionAnswer): Promise<void> {
    await askWorker(this.#temporal, await this.#queueOf(id), () => this.#client.answer(id, answer));
  }

  /** Needs no worker: Temporal keeps the interrupt until one takes it up. */
  interrupt(id: string): Promise<void> {
    return askTemporal(this.#temporal, () => this.#client.interrupt(id));
  }

  fork(source: string, options: { step?: number; files?: boolean; sessionId?: string }): Promise<string> {
    return this.#client.fork(source, options);
  }

  /** The patch is for reading: where a secret was masked, it no longer applies. */
  async diff(id: string, options: DiffOptions = {}): Promise<Omit<Diff, 'patch'> & { patch: string }> {
    const { patch, ...changes } = await this.#client.diff(id, options);
    // A patch puts a sign before each line, so a secret of several lines is masked a line at a time.
    const redact = redactor(this.#loaded.secrets.flatMap((secret) => secret.split(/\r?\n/)));
    return redactDeep({ ...changes, patch: readablePatch(patch) }, redact);
  }

  delete(id: string, options: { force?: boolean }): Promise<string[]> {
    return removeSession({ store: this.#store, temporal: this.#temporal, loaded: this.#loaded }, id, options);
  }

  list(options: SessionFilter & PageOptions): Promise<SessionPage> {
    return sessionPage(this.#store, this.#temporal, options);
  }

  summary(id: string): Promise<SessionSummary> {
    return sessionSummary(this.#store, this.#temporal, id);
  }

  async events(id: string, options: FeedOptions): Promise<AsyncGenerator<SessionEvent>> {
    // A session that is still opening has a workflow and no record.
    if (!(await this.#store.getSession(id)) && !(await workflowOf(this.#temporal, id))) throw noSuchSession(id);
    return openFeed(this.#store, id, options);
  }

  /** The cursor after the newest event, also of a session that has none yet. */
  endOfEvents(id: string): Promise<string> {
    return this.#store.feedEnd(id);
  }

  /** Resolves once no workflow of the session runs, with the reason if no turn's end tells it. Needs no worker. */
  async untilClosed(id: string, signal: AbortSignal): Promise<string | undefined> {
    try {
      const end = await completionOf(this.#temporal, id, signal);
      // A failure that names no model came while the session opened or a turn closed.
      return end?.outcome === 'failed' && end.model === '' ? end.failure.error_details : undefined;
    } catch (error) {
      const hasFailed = Object(error).cause instanceof WorkflowFailedError;
      if (hasFailed || error instanceof EndedError || error instanceof InputError) return messageOf(error);
      throw error;
    }
  }

  /** Returns the `data_ref`. */
  async putData(id: string, data: Uint8Array): Promise<string> {
    return (await this.#store.putBlob(id, data)).ref;
  }

  /** Calls are stored as the model wrote them, so they are masked here, where they leave. */
  async transcript(id: string, options: PageOptions): Promise<TranscriptPage> {
    return redactDeep(await transcriptPage(this.#store, id, options), this.#redact);
  }

  async entry(owner: string, entryId: string): Promise<Entry> {
    const entry = await this.#store.getEntry(owner, entryId);
    if (!entry) throw new InputError(`Session ${owner} has no entry ${JSON.stringify(entryId)}.`);
    return redactDeep(entry, this.#redact);
  }

  steps(id: string, options: PageOptions): Promise<StepPage> {
    return stepPage(this.#store, id, options);
  }

  async plan(id: string): Promise<Todo[]> {
    return redactDeep(await planOf(this.#store, id), this.#redact);
  }

  /** The first messages that wait behind the turn. It needs no worker. */
  async inbox(id: string): Promise<WaitingMessage[]> {
    const workflow = await workflowOf(this.#temporal, id);
    if (!workflow && !(await this.#store.getSession(id))) throw noSuchSession(id);
    const waiting =
      workflow?.status.name === 'RUNNING' && (workflow.memo?.[INBOX_MEMO] as WaitingMessage[] | undefined);
    return redactDeep(waiting || [], this.#redact);
  }

  data(id: string, ref: string): Promise<AsyncIterable<Uint8Array>> {
    return this.#client.data(id, ref);
  }

  /** Resolves, with the cursor just before it, when the turn's end is stored or the workflow has closed without one. */
  async #awaitTurnEnd(
    { sessionId, messageId = '', cursor }: Receipt,
    signal: AbortSignal,
  ): Promise<string | undefined> {
    let before = cursor;
    for await (const event of this.#client.events(sessionId, { cursor, signal, patient: true })) {
      if (event.type === 'turn_end' && event.messageIds.includes(messageId)) return before;
      before = event.cursor;
    }
    signal.throwIfAborted();
    // The events also end when Temporal fails, which says nothing of the turn.
    await workflowOf(this.#temporal, sessionId);
    return before;
  }

  async #queueOf(id: string): Promise<string> {
    const queue = await runningOn(this.#temporal, id);
    if (queue !== undefined) return queue;
    throw (await this.#store.getSession(id)) ? new InputError(`Session ${id} is not running.`) : noSuchSession(id);
  }

  async #requireWorkerIfRunning(id: string): Promise<void> {
    const queue = await runningOn(this.#temporal, id);
    if (queue !== undefined) await requireWorker(this.#temporal, queue);
  }
}
