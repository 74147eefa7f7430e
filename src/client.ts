/** The library's client: the service, as its operator calls it. An error that refuses something has a `code`. */
import type { Client } from '@temporalio/client';
import type { SessionEvent } from './contract/events.js';
import type { Diff, DiffOptions, Undone, UndoOptions } from './contract/files.js';
import type { ApprovalAnswer, SessionInput } from './contract/input.js';
import type { Moved, MoveInput } from './contract/move.js';
import type {
  Deleted,
  DeleteOptions,
  ForkOptions,
  Killed,
  Schedule,
  ScheduleChange,
  ScheduleInput,
} from './contract/operations.js';
import type { SessionSummary } from './contract/pages.js';
import type { SessionStatus, TurnResult } from './contract/result.js';
import type { Entry } from './contract/transcript.js';
import type { QuestionAnswer } from './contract/waiting.js';
import type { Receipt, Service } from './service/index.js';
import type { Message } from './service/outgoing.js';
import type { SendOptions, StartOptions } from './service/sending.js';

export class PerdureClient {
  readonly #service: Service;
  readonly #ownsConnection: boolean;

  /** @internal Use `connect()`. */
  constructor(
    readonly temporal: Client,
    options: { service: Service; ownsConnection: boolean },
  ) {
    this.#service = options.service;
    this.#ownsConnection = options.ownsConnection;
  }

  /** Fails if the session is running. One that is not goes on with its stored conversation. */
  start(input: SessionInput, options: StartOptions = {}): Promise<Receipt> {
    return this.#service.start(input, options);
  }

  /** Create-or-send. It returns once a worker has put the message in the session's inbox. */
  send(sessionId: string, message: string | Message, options: SendOptions = {}): Promise<Receipt> {
    return this.#service.send(sessionId, typeof message === 'string' ? { text: message } : message, options);
  }

  /**
   * For a receipt, the result of the turn that takes up its message. For an id, the session's last, once its workflow
   * has completed. The text is whole, however long. Throws `StopFailureError` if that turn failed, and an
   * `Error` if the workflow closed before any turn answered the message.
   */
  result(of: string | Receipt, { signal }: { signal?: AbortSignal } = {}): Promise<TurnResult> {
    return this.#service.result(typeof of === 'string' ? { sessionId: of } : of, signal);
  }

  /**
   * The session's events after `cursor`, or from its beginning, until its workflow closes or `signal` aborts. A reader
   * that is `patient` lets them come up to a second late, which spares PostgreSQL most of its writes.
   */
  events(
    sessionId: string,
    options: { cursor?: string; signal?: AbortSignal; patient?: boolean } = {},
  ): AsyncGenerator<SessionEvent> {
    return this.#service.events(sessionId, options);
  }

  /** Needs a worker on the session's queue. */
  status(sessionId: string): Promise<SessionStatus> {
    return this.#service.status(sessionId);
  }

  approve(sessionId: string, answer: ApprovalAnswer): Promise<void> {
    return this.#service.approve(sessionId, answer);
  }

  /** Answers an `AskUserQuestion`. A text is the reply to the one call that waits. */
  answer(sessionId: string, reply: string | QuestionAnswer): Promise<void> {
    return this.#service.answer(sessionId, typeof reply === 'string' ? { text: reply } : reply);
  }

  interrupt(sessionId: string): Promise<void> {
    return this.#service.interrupt(sessionId);
  }

  /**
   * Returns the new session's id. It begins after `step`, or after the latest finished one, and waits for `send`. With
   * `files` it has a workspace of its own, as the source's was then.
   */
  fork(source: string, options: ForkOptions = {}): Promise<string> {
    return this.#service.fork(source, options);
  }

  /** What the session changed in its workspace, in a range of steps or in all. Secrets in it are not masked. */
  diff(sessionId: string, options: DiffOptions = {}): Promise<Diff> {
    return this.#service.diff(sessionId, options);
  }

  /** Takes back the session's last changes to files. Refused while a turn or a subagent runs. */
  undo(sessionId: string, options: UndoOptions = {}): Promise<Undone> {
    return this.#service.undo(sessionId, options);
  }

  /** Gives up the host for which the session waits, and returns once another has it. Throws an `InputError` if none can. */
  move(sessionId: string, options: MoveInput = {}): Promise<Moved> {
    return this.#service.move(sessionId, options);
  }

  /** Stops the background commands of the session and its subagents, or only `command`. Refused if another machine has them. */
  kill(sessionId: string, { command }: { command?: string } = {}): Promise<Killed> {
    return this.#service.kill(sessionId, { command });
  }

  /** Deletes the session and its subagents. One that runs needs `force`. */
  delete(sessionId: string, options: DeleteOptions = {}): Promise<Deleted> {
    return this.#service.delete(sessionId, options);
  }

  list(): Promise<SessionSummary[]> {
    return this.#service.list();
  }

  transcript(sessionId: string): Promise<Entry[]> {
    return this.#service.transcript(sessionId);
  }

  /** The whole content behind a `data_ref`. */
  data(sessionId: string, ref: string): Promise<AsyncIterable<Uint8Array>> {
    return this.#service.data(sessionId, ref);
  }

  /** `warnings` name the firings that will not happen as written. */
  createSchedule(id: string, plan: ScheduleInput): Promise<Schedule & { warnings: string[] }> {
    return this.#service.createSchedule(id, plan);
  }

  listSchedules(): Promise<Schedule[]> {
    return this.#service.listSchedules();
  }

  /** Deleting a schedule leaves its sessions. */
  changeSchedule(id: string, change: ScheduleChange): Promise<void> {
    return this.#service.changeSchedule(id, change);
  }

  /** A Temporal client that the caller supplied stays open. */
  async close(): Promise<void> {
    await this.#service.close();
    if (this.#ownsConnection) await this.temporal.connection.close();
  }
}
