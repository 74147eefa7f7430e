import { type ChildWorkflowHandle, condition, uuid4 } from '@temporalio/workflow';
import {
  answerSignal,
  approveSignal,
  finishSignal,
  interruptSignal,
  type SessionUpdate,
  sendSignal,
} from '../contract/handlers.js';
import type { ApprovalAnswer, MessageInput, SessionInput } from '../contract/input.js';
import type { PendingApproval, TurnResult } from '../contract/result.js';
import type { PendingQuestion, QuestionAnswer } from '../contract/waiting.js';
import { unwrapStopFailure } from './stop-failure.js';

export type SessionWorkflow = (input: SessionInput, link: { notifyParent: true }) => Promise<TurnResult>;

export type Needs = Omit<SessionUpdate, 'session'>;

/** One thing that a session, or a subagent of it, needs a person for. */
export type SessionRequest = ({ type: 'approval' } & PendingApproval) | ({ type: 'question' } & PendingQuestion);

/** Only a turn that was answered has an output. */
export type SessionResult<Output> = Omit<TurnResult, 'outcome' | 'output'> &
  ({ outcome: 'answered'; output: Output } | { outcome: 'interrupted'; output?: undefined });

type Message = Pick<MessageInput, 'text' | 'delivery' | 'budget' | 'sender'> & { id?: string };

/**
 * A running session, seen from its parent. A workflow can reach another only by signals, so these methods resolve once the
 * session has been told. What it cannot accept becomes a warning of the session's.
 */
export class ChildSession<Output = unknown> {
  readonly id: string;
  readonly #handle: ChildWorkflowHandle<SessionWorkflow>;
  readonly #news: Map<string, Needs>;
  #ended = false;

  /** @internal Use `startSession()`. */
  constructor(handle: ChildWorkflowHandle<SessionWorkflow>, news: Map<string, Needs>) {
    this.id = handle.workflowId;
    this.#handle = handle;
    this.#news = news;
    const end = (): void => {
      this.#ended = true;
      news.delete(this.id);
    };
    handle.result().then(end, end);
  }

  /** What waits for a person now. It can be used in a `condition` or a query handler. */
  get pending(): SessionRequest[] {
    const { approvals = [], questions = [] } = (this.#ended ? undefined : this.#news.get(this.id)) ?? {};
    return [
      ...approvals.map((approval) => ({ ...approval, type: 'approval' as const })),
      ...questions.map((question) => ({ ...question, type: 'question' as const })),
    ];
  }

  /** Each request once, as it comes, until the session ends. One that somebody else has settled meanwhile is skipped. */
  async *requests(): AsyncGenerator<SessionRequest, void> {
    const seen = new Set<string>();
    const keyOf = ({ type, id }: SessionRequest): string => `${type} ${id}`;
    const unseen = (): SessionRequest | undefined => this.pending.find((request) => !seen.has(keyOf(request)));
    while (!this.#ended) {
      await condition(() => this.#ended || unseen() !== undefined);
      const request = unseen();
      if (!request) continue;
      seen.add(keyOf(request));
      yield request;
    }
  }

  send(message: string | Message): Promise<void> {
    const { id = uuid4(), ...rest }: Message = typeof message === 'string' ? { text: message } : message;
    return this.#handle.signal(sendSignal, { id, ...rest });
  }

  approve(answer: ApprovalAnswer): Promise<void> {
    return this.#handle.signal(approveSignal, answer);
  }

  /** Answers an `AskUserQuestion`. A text is the reply to the one call that waits. */
  answer(reply: string | QuestionAnswer): Promise<void> {
    return this.#handle.signal(answerSignal, typeof reply === 'string' ? { text: reply } : reply);
  }

  interrupt(): Promise<void> {
    return this.#handle.signal(interruptSignal);
  }

  /** Lets a session with an `idleTimeout` complete as soon as it has nothing to do. */
  finish(): Promise<void> {
    return this.#handle.signal(finishSignal);
  }

  /** The last turn's result, once the session has completed. Throws `StopFailureError` if that turn failed. */
  async result(): Promise<SessionResult<Output>> {
    try {
      return (await this.#handle.result()) as SessionResult<Output>;
    } catch (error) {
      throw unwrapStopFailure(error);
    }
  }
}
