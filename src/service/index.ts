/**
 * Everything that can be done with sessions. The library, the command line, HTTP and chat all come through this class,
 * and use nothing beneath it. Begin here: each other file of the folder is one of its jobs, and `caller.ts` says who may
 * do what. A refusal is an error with a `code`, and often a `field`: see `errors.ts`.
 */
import { type Client, WorkflowFailedError, type WorkflowHandle, WorkflowNotFoundError } from '@temporalio/client';
import type { LoadedConfig } from '../config/loaded.js';
import type { SessionEvent } from '../contract/events.js';
import type { Diff, DiffOptions, Undone, UndoOptions } from '../contract/files.js';
import {
  answerUpdate,
  approveUpdate,
  finishSignal,
  INBOX_MEMO,
  interruptSignal,
  statusQuery,
} from '../contract/handlers.js';
import { type ApprovalAnswer, approvalAnswer, type SessionInput } from '../contract/input.js';
import { type Moved, type MoveInput, moveInput } from '../contract/move.js';
import type {
  Deleted,
  DeleteOptions,
  ForkOptions,
  Killed,
  Schedule,
  ScheduleChange,
  ScheduleInput,
} from '../contract/operations.js';
import type {
  PendingCall,
  SessionPage,
  SessionSummary,
  StepPage,
  TranscriptPage,
  WaitingMessage,
} from '../contract/pages.js';
import type { PendingApproval, SessionStatus, TurnEnd, TurnResult } from '../contract/result.js';
import type { Entry, SessionRecord } from '../contract/transcript.js';
import { type QuestionAnswer, questionAnswer, type Todo } from '../contract/waiting.js';
import { messageOf } from '../policy/text.js';
import { type Environment, redactDeep, redactor } from '../secrets/index.js';
import { openStore } from '../store/open-store.js';
import { hasWorker } from '../system/pollers.js';
import { readablePatch } from '../view/change.js';
import { askTemporal, askWorker, describeWorkflow, requireWorker, requireWorkerIfLate } from './availability.js';
import { authorise, type Caller, FairQueue, OPERATOR, type Operation } from './caller.js';
import { pruneSessions, removeSession } from './delete-session.js';
import { EndedError, InputError, noSuchSession, notRunning, StopFailureError, unwrapRefusal } from './errors.js';
import { type FeedOptions, openFeed } from './feed-reader.js';
import { copiedFiles, diffOf, type FileAccess, killCommands, undoChanges } from './files.js';
import { listSessions, storedSummary } from './listing.js';
import { findSession, latestConversation, latestSession, sessionsStartingWith } from './lookup.js';
import { checkedUpdate, checkSessionId, type Message, newSessionId } from './outgoing.js';
import { type SessionFilter, sessionPage, sessionSummary } from './pages/sessions.js';
import { stepPage } from './pages/steps.js';
import type { PageOptions } from './pages/token.js';
import { planOf, transcriptPage } from './pages/transcript.js';
import {
  completionOf,
  eventsOf,
  type Receipt,
  resultOf,
  searchForEnd,
  throughOutages,
  untilTurnEnds,
  wholeResult,
} from './results.js';
import { changeSchedule, createSchedule, listSchedules } from './schedules.js';
import { type SendOptions, type StartOptions, sendMessage, startSession } from './sending.js';
import { dataOf, forkSession, readPendingCall, recordOf, storedStatus, transcriptOf } from './transcripts.js';
import { moveSession, takeOver } from './workers.js';

export type { Receipt };

interface ServiceOptions {
  loaded: LoadedConfig;
  env: Environment;
  namespace: string;
  /** Where a new session starts, unless its caller names another queue. */
  taskQueue: string;
  /** Called once, when Temporal is first needed. What only reads the store never calls it. */
  connect(): Promise<Client>;
}

/** What the service's jobs work with. All callers share it. */
interface BackEnd extends FileAccess {
  loaded: LoadedConfig;
  taskQueue: string;
  /** For searches of a whole feed. */
  searches: FairQueue;
}

export class Service {
  private constructor(
    private readonly backEnd: BackEnd,
    private readonly caller: Caller,
  ) {}

  /** The service as its operator sees it, who may do everything. */
  static async open({ connect, ...options }: ServiceOptions): Promise<Service> {
    const { home, config } = options.loaded;
    const store = await openStore({ home, namespace: options.namespace, url: config.storeUrl });
    let connecting: Promise<Client> | undefined;
    const temporal = (): Promise<Client> => {
      connecting ??= connect();
      return connecting;
    };
    return new Service({ ...options, home, config, store, temporal, searches: new FairQueue(2) }, OPERATOR);
  }

  as(caller: Caller): Service {
    return new Service(this.backEnd, caller);
  }

  get loaded(): LoadedConfig {
    return this.backEnd.loaded;
  }

  get namespace(): string {
    return this.backEnd.namespace;
  }

  /** Closes the store, for every caller. The connection to Temporal is its maker's to close. */
  close(): Promise<void> {
    return this.backEnd.store.close();
  }

  // Sending and steering

  async start(input: SessionInput, options: StartOptions = {}): Promise<Receipt> {
    const { store, temporal, taskQueue } = this.#for('send');
    return startSession(await temporal(), store, input, { ...options, taskQueue: options.taskQueue ?? taskQueue });
  }

  async send(id: string, message: Message, options: SendOptions = {}): Promise<Receipt> {
    const { store, temporal, taskQueue: usual } = this.#for('send');
    const { taskQueue = usual } = options;
    const send = async (): Promise<Receipt> =>
      sendMessage(await temporal(), store, id, this.#signed(message), { ...options, taskQueue });
    if (!this.caller.failFast) return send();
    return askWorker(await temporal(), (await this.runningOn(checkSessionId(id))) ?? taskQueue, send);
  }

  async approve(id: string, given: ApprovalAnswer): Promise<void> {
    const answer = checkedUpdate(approvalAnswer, this.#signed(given));
    const awaitsIt = (now: SessionStatus): boolean => now.pendingApprovals.some((pending) => pending.id === answer.id);
    await this.#askSession('approve', id, awaitsIt, (handle) =>
      handle.executeUpdate(approveUpdate, { args: [answer] }),
    );
  }

  async answer(id: string, given: QuestionAnswer): Promise<void> {
    const answer = checkedUpdate(questionAnswer, this.#signed(given));
    const awaitsIt = (now: SessionStatus): boolean => Boolean(now.pendingQuestions?.length);
    await this.#askSession('answer', id, awaitsIt, (handle) => handle.executeUpdate(answerUpdate, { args: [answer] }));
  }

  /** Needs no worker: Temporal keeps the interrupt until one takes it up. */
  interrupt(id: string): Promise<void> {
    return this.#askTemporal('interrupt', () => this.#reach(id, (handle) => handle.signal(interruptSignal)));
  }

  /** Lets the workflow complete as soon as it has nothing to do. */
  finish(id: string): Promise<void> {
    return this.#askTemporal('interrupt', () => this.#reach(id, (handle) => handle.signal(finishSignal)));
  }

  async move(id: string, options: MoveInput = {}): Promise<Moved> {
    const order = checkedUpdate(moveInput, options);
    const awaitsIt = (now: SessionStatus): boolean => now.state === 'awaiting_host';
    return this.#askSession('move', id, awaitsIt, async () => moveSession(await this.backEnd.temporal(), id, order));
  }

  /** `root` is the first root of the session's worker, where that is not the config's. */
  async kill(id: string, options: { command?: string; root?: string } = {}): Promise<Killed> {
    return this.#masked(await killCommands(this.#for('kill'), id, options));
  }

  // Following

  async result(of: Receipt, signal?: AbortSignal): Promise<TurnResult> {
    const { store, temporal, searches } = this.#for('read');
    const client = await temporal();
    if (!this.caller.failFast || of.messageId === undefined) return resultOf(client, store, of, signal);
    const found = await searches.run(this.caller.name, () => searchForEnd(store, of, signal));
    if (found.end) return wholeResult(store, of.sessionId, found.end, signal);
    const cursor = await requireWorkerIfLate(client, of.sessionId, signal, (over) =>
      untilTurnEnds(client, store, { ...of, cursor: found.cursor }, over),
    );
    return resultOf(client, store, { ...of, cursor });
  }

  /** As `result`, but a turn that failed is returned too. */
  turnEnd(of: Receipt, signal?: AbortSignal): Promise<TurnEnd> {
    return this.result(of, signal).catch((error: unknown) => {
      if (error instanceof StopFailureError) return error.turn;
      throw error;
    });
  }

  /** The events after `cursor`, until the session's workflow closes. */
  async *events(
    sessionId: string,
    { cursor, ...options }: { cursor?: string; signal?: AbortSignal; patient?: boolean } = {},
  ): AsyncGenerator<SessionEvent> {
    const { store, temporal } = this.#for('read');
    yield* eventsOf(await temporal(), store, { sessionId, cursor }, options);
  }

  /** The events after `cursor`, whatever becomes of the session's workflows. */
  async feed(id: string, options: FeedOptions): Promise<AsyncGenerator<SessionEvent>> {
    // A session that is still opening has a workflow and no record.
    if (!(await this.record(id)) && !(await this.#workflowOf(id))) throw noSuchSession(id);
    return openFeed(this.backEnd.store, id, options);
  }

  /** The cursor after the newest event, also of a session that has none yet. */
  async endOfEvents(id: string): Promise<string> {
    return this.#for('read').store.feedEnd(id);
  }

  /** Resolves once no workflow of the session runs, with the reason if no turn's end tells it. Needs no worker. */
  async untilClosed(id: string, signal: AbortSignal): Promise<string | undefined> {
    try {
      const end = await completionOf(await this.#for('read').temporal(), id, signal);
      // A failure that names no model came while the session opened or a turn closed.
      return end?.outcome === 'failed' && end.model === '' ? end.failure.error_details : undefined;
    } catch (error) {
      const hasFailed = Object(error).cause instanceof WorkflowFailedError;
      if (hasFailed || error instanceof EndedError || error instanceof InputError) return messageOf(error);
      throw error;
    }
  }

  /** Waits for a finished session's notifications and post-turn work. */
  async untilJobsEnd(id: string): Promise<void> {
    const temporal = await this.#for('read').temporal();
    const patiently = <T>(call: () => Promise<T>): Promise<T> =>
      throughOutages(temporal, new AbortController().signal, call);
    const { jobs } = await patiently(() => this.status(id)).catch(() => ({ jobs: [] }));
    await Promise.allSettled(jobs.map((job) => patiently(() => temporal.workflow.getHandle(job).result())));
  }

  /** Needs a worker. A caller that fails fast needs one only while the session runs, and otherwise gets the store's word. */
  async status(id: string): Promise<SessionStatus> {
    const { store, temporal } = this.#for('read');
    const query = (): Promise<SessionStatus> => this.#reach(id, (handle) => handle.query(statusQuery));
    if (!this.caller.failFast) return query();
    const workflow = await this.#workflowOf(id);
    const state = workflow?.status.name;
    // A workflow that was ended from outside would tell of the moment before, as if it still ran.
    const ended = state === 'COMPLETED' || state === 'FAILED';
    const askable = workflow && (state === 'RUNNING' || (ended && (await this.hasWorker(workflow.taskQueue))));
    return askable ? askWorker(await temporal(), workflow.taskQueue, query) : storedStatus(store, id);
  }

  /** The first messages that wait behind the turn. It needs no worker. */
  async inbox(id: string): Promise<WaitingMessage[]> {
    const workflow = await this.#workflowOf(id);
    if (!workflow && !(await this.record(id))) throw noSuchSession(id);
    const waiting =
      workflow?.status.name === 'RUNNING' && (workflow.memo?.[INBOX_MEMO] as WaitingMessage[] | undefined);
    return this.#masked(waiting || []);
  }

  /** An approval that is pending, of the session or a subagent, with the whole input of its call. */
  async pendingCall(id: string, approvalId: string): Promise<Omit<PendingApproval, 'input'> & PendingCall> {
    const approval = (await this.status(id)).pendingApprovals.find((pending) => pending.id === approvalId);
    const call = approval && (await this.callOf(approval));
    if (call) return { ...approval, ...call };
    throw new InputError(`Session ${id} has no pending call ${JSON.stringify(approvalId)}.`, { code: 'not_found' });
  }

  /** The call behind an approval that the caller has in hand. It needs only the store. */
  async callOf(approval: Pick<PendingApproval, 'id' | 'session'>): Promise<PendingCall | undefined> {
    return readPendingCall(this.#for('read').store, approval, this.loaded.secrets);
  }

  // Finding sessions. With `live: false`, Temporal is not asked, and states are as the store last saw them.

  async list({ live = true } = {}): Promise<SessionSummary[]> {
    const { store, temporal } = this.#for('read');
    return listSessions(store, live ? await temporal() : undefined);
  }

  async listPage(options: SessionFilter & PageOptions): Promise<SessionPage> {
    const { store, temporal } = this.#for('read');
    return sessionPage(store, await temporal(), options);
  }

  async summary(id: string, { live = true } = {}): Promise<SessionSummary> {
    const { store, temporal } = this.#for('read');
    return live ? sessionSummary(store, await temporal(), id) : storedSummary(await recordOf(store, id));
  }

  async record(id: string): Promise<SessionRecord | undefined> {
    return this.#for('read').store.getSession(id);
  }

  /** The session with this id, or else the only one whose id begins so. */
  async find(prefix: string): Promise<SessionRecord> {
    return findSession(this.#for('read').store, prefix);
  }

  async startingWith(prefix: string): Promise<SessionRecord[]> {
    return sessionsStartingWith(this.#for('read').store, prefix);
  }

  /** The latest in a folder. A conversation is a session that keeps a history to go on with. */
  async latest(kind: 'session' | 'conversation', folder: string): Promise<SessionRecord> {
    return (kind === 'session' ? latestSession : latestConversation)(this.#for('read').store, folder);
  }

  // What a session has stored. Calls are stored as the model wrote them, so all but `transcript` mask secrets.

  async transcript(id: string): Promise<Entry[]> {
    const { store } = this.#for('read');
    return transcriptOf(store, await recordOf(store, id));
  }

  async transcriptPage(id: string, options: PageOptions): Promise<TranscriptPage> {
    return this.#masked(await transcriptPage(this.#for('read').store, id, options));
  }

  async entry(owner: string, entryId: string): Promise<Entry> {
    const entry = await this.#for('read').store.getEntry(owner, entryId);
    if (entry) return this.#masked(entry);
    throw new InputError(`Session ${owner} has no entry ${JSON.stringify(entryId)}.`, { code: 'not_found' });
  }

  async steps(id: string, options: PageOptions): Promise<StepPage> {
    return stepPage(this.#for('read').store, id, options);
  }

  async plan(id: string): Promise<Todo[]> {
    return this.#masked(await planOf(this.#for('read').store, id));
  }

  async data(id: string, ref: string): Promise<AsyncIterable<Uint8Array>> {
    return dataOf(this.#for('read').store, id, ref);
  }

  /** Returns the `data_ref`. */
  async putData(id: string, data: Uint8Array): Promise<string> {
    return (await this.#for('send').store.putBlob(id, data)).ref;
  }

  // Files

  async diff(id: string, options: DiffOptions = {}): Promise<Diff> {
    return diffOf(this.#for('read'), id, options);
  }

  /** The patch is for reading: where a secret was masked, it no longer applies. */
  async readableDiff(id: string, options: DiffOptions = {}): Promise<Omit<Diff, 'patch'> & { patch: string }> {
    const { patch, ...changes } = await this.diff(id, options);
    // A patch puts a sign before each line, so a secret of several lines is masked a line at a time.
    const redact = redactor(this.loaded.secrets.flatMap((secret) => secret.split(/\r?\n/)));
    return redactDeep({ ...changes, patch: readablePatch(patch) }, redact);
  }

  async undo(id: string, options: UndoOptions = {}): Promise<Undone> {
    return undoChanges(this.#for('undo'), id, options);
  }

  /** The slash commands that a workspace on this machine defines. */
  async slashCommands(workspace: string): Promise<{ name: string; description?: string; argumentHint?: string }[]> {
    const installation = this.#for('operate');
    return (await import('../workspace/index.js')).projectAt(installation, workspace).listSlashCommands();
  }

  // Forking and deleting

  async fork(source: string, options: ForkOptions = {}): Promise<string> {
    const access = this.#for('fork');
    const { step, files, sessionId = newSessionId() } = options;
    await forkSession(
      access.store,
      source,
      checkSessionId(sessionId),
      step,
      files ? copiedFiles(access, sessionId) : undefined,
    );
    return sessionId;
  }

  async delete(id: string, options: DeleteOptions = {}): Promise<Deleted> {
    const access = this.#for('delete');
    return removeSession({ ...access, temporal: await access.temporal() }, id, options);
  }

  async prune(options: Parameters<typeof pruneSessions>[1]): ReturnType<typeof pruneSessions> {
    const access = this.#for('delete');
    return pruneSessions({ ...access, temporal: await access.temporal() }, options);
  }

  // Schedules

  createSchedule(id: string, plan: ScheduleInput): Promise<Schedule & { warnings: string[] }> {
    return this.#askTemporal('schedule', (temporal) => createSchedule(temporal, id, plan, this.backEnd.taskQueue));
  }

  listSchedules(): Promise<Schedule[]> {
    return this.#askTemporal('schedule', listSchedules);
  }

  changeSchedule(id: string, change: ScheduleChange): Promise<void> {
    return this.#askTemporal('schedule', (temporal) => changeSchedule(temporal, id, change));
  }

  // Workers

  /** Resolves if a new session could be served. */
  async checkReady(): Promise<void> {
    const { store, temporal, taskQueue } = this.#for('read');
    await Promise.all([requireWorker(await temporal(), taskQueue), store.getSession('readiness')]);
  }

  /** Connects to Temporal now, or throws why not. */
  async connect(): Promise<void> {
    await this.#for('read').temporal();
  }

  hasWorker(queue: string): Promise<boolean> {
    return this.#askTemporal('read', (temporal) => hasWorker(temporal, queue));
  }

  /** The queue of the session's workflow, if that is running. */
  async runningOn(id: string): Promise<string | undefined> {
    const workflow = await this.#workflowOf(id);
    return workflow?.status.name === 'RUNNING' ? workflow.taskQueue : undefined;
  }

  /** A queue on which the running session has work, and which no worker polls. */
  async unservedQueue(id: string): Promise<string | undefined> {
    const workflow = await this.#workflowOf(id);
    if (workflow?.status.name !== 'RUNNING') return undefined;
    const pending = (workflow.raw.pendingActivities ?? []).flatMap(
      ({ activityOptions }) => activityOptions?.taskQueue?.name ?? [],
    );
    for (const queue of new Set([workflow.taskQueue, ...pending])) if (!(await this.hasWorker(queue))) return queue;
    return undefined;
  }

  /** Frees the work that a queue's one worker held when it died. Call it before another polls that queue. */
  async takeOver(queue: string, id: string): Promise<void> {
    await takeOver(await this.#for('operate').temporal(), queue, id);
  }

  /** Every operation gets its means here, so none can skip the check of its caller. */
  #for(operation: Operation): BackEnd {
    authorise(this.caller, operation);
    return this.backEnd;
  }

  /** A caller with a name cannot speak under another. */
  #signed<T extends { sender?: string }>(input: T): T {
    return this.caller.name === undefined ? input : { ...input, sender: this.caller.name };
  }

  #masked<T>(value: T): T {
    return redactDeep(value, redactor(this.loaded.secrets));
  }

  #workflowOf(id: string): ReturnType<typeof describeWorkflow> {
    return this.#askTemporal('read', (temporal) => describeWorkflow(temporal, id));
  }

  /** For a call that Temporal answers by itself. */
  async #askTemporal<T>(operation: Operation, call: (temporal: Client) => Promise<T>): Promise<T> {
    const temporal = await this.#for(operation).temporal();
    return this.caller.failFast ? askTemporal(temporal, () => call(temporal)) : call(temporal);
  }

  /** For a call that the session's running workflow must answer. A refusal is a conflict unless the session awaits it. */
  async #askSession<T>(
    operation: Operation,
    id: string,
    awaitsIt: (now: SessionStatus) => boolean,
    call: (handle: WorkflowHandle) => Promise<T>,
  ): Promise<T> {
    const temporal = await this.#for(operation).temporal();
    const ask = (): Promise<T> =>
      this.#reach(id, call).catch(async (error: unknown) => {
        const isInvalid = error instanceof InputError && error.code === 'invalid_request';
        if (!isInvalid || (await this.status(id).then(awaitsIt, () => true))) throw error;
        throw new InputError(error.message, { code: 'conflict', field: error.field });
      });
    if (!this.caller.failFast) return ask();
    const queue = await this.runningOn(id);
    if (queue === undefined) throw await this.#whyNotRunning(id);
    return askWorker(temporal, queue, ask);
  }

  async #reach<T>(id: string, call: (handle: WorkflowHandle) => Promise<T>): Promise<T> {
    try {
      return await call((await this.backEnd.temporal()).workflow.getHandle(id));
    } catch (error) {
      throw error instanceof WorkflowNotFoundError ? await this.#whyNotRunning(id) : unwrapRefusal(error);
    }
  }

  async #whyNotRunning(id: string): Promise<InputError> {
    return (await this.record(id)) ? notRunning(id) : noSuchSession(id);
  }
}
