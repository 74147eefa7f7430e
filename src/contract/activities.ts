/** The boundary between the workflow and its activities. All of it enters history, so it holds references and previews. */

import type { CallOutcome, EventBody } from './events.js';
import type { FileRequest, TurnChanges } from './files.js';
import type { MessageInput, SessionInput, SessionMode } from './input.js';
import type { Effort, ModelFacts, Spend } from './models.js';
import type { MoveInput } from './move.js';
import type { ContextSize, ModelError, RetryAllowance } from './outcomes.js';
import type { Parking, Resolution, SubagentEnd, SubagentMessage } from './parking.js';
import type { FailureCode, StopFailure, TurnEnd, TurnResult } from './result.js';
import type { Budget, ContextSettings, Ladder, LoopSettings, RetrySettings } from './settings.js';
import type { Repair, ReplyEnd, SessionRecord, UserItem } from './transcript.js';
import type { Effect, WorkingSet } from './waiting.js';

/** Where a request stands in its session. */
export interface Position {
  /** The key under which the `SessionSpec` is stored. */
  profile: string;
  head: string;
  /** Unique to the request. What it writes is stored under this key, so a retry finds it. */
  key: string;
  /** The step under way, counted over the whole session. */
  step: number;
  /** The turn under way, or else the last. */
  turn?: number;
}

/** The transcript has a new head, for the workflow to accept. */
export interface NewHead {
  head: string;
  size: ContextSize;
}

/** What the workflow has accepted so far. It rides on requests that happen anyway, and is saved with `at.head`. */
export type Progress = Pick<SessionRecord, 'revision' | 'totals' | 'turns'> &
  Partial<Pick<SessionRecord, 'title' | 'model' | 'messageIds' | 'granted' | 'learned'>>;

/** Work that must not delay the session. Its input is in the store, under `key`. */
export interface Job {
  key: string;
  label: string;
  /** It waits for something that may never end, so nobody should wait for it. */
  openEnded?: true;
  /** How long it waits for the session's host before any worker runs it. */
  hostLostSeconds?: number;
}

/** The worker's config, with the session's input laid over it. */
export interface SessionSettings {
  mode: SessionMode;
  model: string;
  fallbackModels?: string[];
  effort?: Effort;
  /** A pinned budget is a ladder of one rung. */
  ladder: Ladder;
  maxSteps: number;
  budget: Budget;
  retry: RetrySettings;
  context: ContextSettings;
  loops: LoopSettings;
  idleTimeout?: number;
  questionTimeoutSeconds?: number;
  approvalTimeoutSeconds?: number;
  maxStopBlocks: number;
  maxParallelSubagents: number;
  heartbeatSeconds: number;
  /** Unset in a session that an earlier release opened. */
  mayLoseHost?: true;
  /** How long the host may be away before another takes the session. Unset: it never moves by itself. */
  hostLostSeconds?: number;
  /** The checkpoints are taken on one host, which must be asked what a turn changed. */
  asksHostForChanges?: boolean;
  rolloverEvents: number;
  /** Whether the namespace has Perdure's search attributes. */
  searchable: boolean;
}

/** A model and those that it falls back to, in order. */
export type ModelChain = (Pick<ModelFacts, 'window' | 'maxOutput' | 'clearing'> & { id: string; thinks: boolean })[];

export interface OpenRequest {
  key: string;
  input: Omit<SessionInput, 'prompt'>;
  /** An alias in `input` names a model on the platform of the parent's `model`. */
  parent?: { session: string; profile: string; model?: string };
  /** The turn is already interrupted, so no hook may hold it up. */
  withoutHooks?: true;
  /** The key of the first request that opened this workflow. After a reset it is not `key`. */
  firstKey?: string;
  /** Temporal's retry policy has started the workflow again. */
  retried?: true;
  /** The host of the workspace is away. The session moves here, or with `stay` opens only to end its turn. */
  hostAway?: MoveOrder | 'stay';
}

export interface MoveOrder extends MoveInput {
  /** The queue of the host that is given up. Unset: the session only follows a move that its subagent or parent made. */
  lost?: string;
}

export type MoveReport =
  /** Without a queue, the session is where it was. */
  | { kind: 'elsewhere'; queue?: string }
  /** `note` tells the model what it must check. */
  | { kind: 'moved'; queue: string; profile: string; note: string };

/** How a session that is not open yet waits for its host. `budget` is what is left of it. */
export type WaitingTerms = Partial<
  Pick<SessionSettings, 'heartbeatSeconds' | 'mayLoseHost' | 'hostLostSeconds' | 'budget' | 'searchable'>
>;

export type Opened =
  /** The session's files are on another host, so it must be opened there. */
  | ({ kind: 'elsewhere'; queue: string } & WaitingTerms)
  | (NewHead & {
      kind: 'open';
      profile: string;
      settings: SessionSettings;
      chain: ModelChain;
      /** The id that `settings.model` stands for. It begins the chain unless it is disabled. Unset up to 0.2.0. */
      modelId?: string;
      record: SessionRecord;
      warnings: string[];
      workingSet?: WorkingSet;
      /** Set where a retried workflow finds a turn unfinished: the messages that it is to answer. */
      unanswered?: string[];
    });

export interface InboxMessage extends MessageInput {
  /** Set on a background subagent's report, whose text is in that session's transcript. */
  subagent?: SubagentEnd | SubagentMessage;
}

export interface ModelRequest {
  at: Position;
  progress: Progress;
  model: string;
  maxTokens: number;
  effort?: Effort;
  window: number;
  /** Oldest tool results that the endpoint should clear. */
  clear: number;
  /** Cut replies that this one continues. */
  parts: string[];
  /** Whether an empty continuation can still be asked for again. If not, `parts` are the answer, with a warning. */
  mayAskAgain?: boolean;
  /** Asks for the 1-hour prompt cache. */
  longCache?: true;
  allowance: RetryAllowance;
}

export interface ReplyReport extends NewHead {
  kind: 'reply';
  end: ReplyEnd;
  preview: string;
  promptTokens: number;
  hitWindow: boolean;
  calls?: { label: string; parallel: boolean }[];
  /** A server-side tool is under way, so no user text may follow yet. */
  serverBusy?: true;
  /** Why the answer does not satisfy the session's `outputSchema`. */
  invalid?: string;
  /** Stop hooks want to see the answer. */
  review?: true;
  warning?: string;
}

export type ModelReport = { spend: Spend } & (
  | ReplyReport
  | { kind: 'error'; error: ModelError }
  /** `kept` is the text that the reply had got to, stored as a cut reply. */
  | { kind: 'interrupted'; kept?: NewHead }
);

export interface CallRequest extends Resolution {
  /** `head` is the reply that made the call. */
  at: Position;
  index: number;
  progress?: Progress;
  window: number;
  granted?: string[];
}

export interface ResultReport {
  kind: 'result';
  head: string;
  outcome: CallOutcome;
  preview: string;
  tokens: number;
  halt?: string;
  /** Equal for equal calls with equal results. A call that waited has none. */
  digest?: string;
  effects?: Effect[];
}

export type CallReport = ResultReport | Parking;

export interface CompactRequest {
  at: Position;
  /** The turn whose requests are kept word for word. */
  turn: number;
  window: number;
  /** The workflow's count, which may come from the endpoint's error. */
  tokens: number;
  /** The labels of the subagents that are at work. */
  subagents?: string[];
}

export interface SummaryRequest extends CompactRequest {
  model: string;
  maxOutput: number;
  effort?: Effort;
  allowance: RetryAllowance;
  trigger: 'manual' | 'auto';
  instructions?: string;
}

export type SummaryReport = { spend: Spend } & (
  | ({ kind: 'compacted' } & NewHead)
  /** A `PreCompact` hook said no, or there is no usable summary. */
  | { kind: 'blocked' | 'failed'; reason: string }
);

export type Ending =
  | { outcome: 'answered'; text?: string }
  | { outcome: 'interrupted'; reason?: string }
  | { outcome: 'failed'; failure: Omit<StopFailure, 'last_assistant_message'> };

export type StoppedSubagent = Pick<SubagentEnd, 'session' | 'label'>;

export interface CloseRequest {
  at: Position;
  progress: Progress;
  ending: Ending;
  /** The replies whose text, joined, is the answer or the cut text. */
  parts: string[];
  /** The subagents that were stopped with the turn, and so made no report. */
  stoppedSubagents?: StoppedSubagent[];
  summary: Pick<
    TurnResult,
    'model' | 'usage' | 'costUsd' | 'steps' | 'recoveries' | 'warnings' | 'runningCommands' | 'changes'
  >;
}

/** Each of these runs as an activity of the same name. */
export interface SessionWork {
  openSession(request: OpenRequest): Opened;
  recordFailedOpen(request: {
    key: string;
    messages: InboxMessage[];
    error: FailureCode;
    details: string;
    parent?: string;
  }): { failure: StopFailure };
  /** Returns once the host is there: the workflow's way of waiting for it. */
  reachHost(request: object): object;
  /** Has the running activities of the calling workflow ask Temporal now whether they are cancelled. */
  deliverCancellation(request: object): object;
  addMessages(request: {
    at: Position;
    turn: number;
    window: number;
    messages: InboxMessage[];
    /** Those that were stopped since the last turn. */
    stoppedSubagents?: StoppedSubagent[];
  }): NewHead & { added: number; refusal?: string; halt?: string };
  callModel(request: ModelRequest): ModelReport;
  runTool(request: CallRequest): CallReport;
  /** Gives every open call of the reply at `at.head` a result, and stops what still runs. */
  abandonCalls(request: { at: Position; withoutHost?: true }): NewHead;
  /** Says how a background command ended, once it has. With `atOnce` it only looks. */
  awaitCommand(request: { id: string; atOnce?: true }): { ending?: string };
  summarise(request: SummaryRequest): SummaryReport;
  dropOldest(request: CompactRequest): NewHead;
  /** Runs the Stop hooks. */
  reviewAnswer(request: { at: Position; parts: string[]; blockedBefore: boolean }): { block?: string; halt?: string };
  /** Makes a decision of the workflow's known: to watchers, logs, hooks and, with `append`, the model. */
  announce(request: {
    at: Position;
    events: EventBody[];
    append?: UserItem | Repair;
    /** Saved between turns, where no other activity would. `outcome` is the last turn's: `answered` if unset. */
    progress?: Progress;
    outcome?: TurnEnd['outcome'];
    stoppedSubagents?: StoppedSubagent[];
  }): Partial<NewHead>;
  /** `modelId` is the id that `model` stands for, on the platform of the model `beside` it. Unset up to 0.2.0. */
  describeModel(request: { model: string; beside?: string; fallbackModels?: string[] }): {
    chain: ModelChain;
    modelId?: string;
  };
  /** Takes the turn's last checkpoint. */
  listChanges(request: { at: Position; withoutHost?: true }): { changes?: TurnChanges };
  moveSession(request: { at: Position } & MoveOrder): MoveReport;
  /** For the session's next message to take along. */
  leaveNote(request: { at: Position; text: string }): object;
  /** The answer is in the store, as JSON in the blob `ref`, since it may be large. */
  serveFiles(request: { session: string; request: FileRequest }): { ref: string; patchRef?: string };
  startOver(request: { at: Position }): NewHead;
  closeTurn(request: CloseRequest): NewHead & { end: TurnEnd; onCompletion?: Job[] };
  lastTurn(request: { at: Position }): { end?: TurnEnd };
  runJob(request: { session: string; key: string; withoutHost?: true }): object;
  sendMessage(request: { session: string; input: SessionInput; message: MessageInput }): object;
}

export type RequestOf<Name extends keyof SessionWork> = Parameters<SessionWork[Name]>[0];

/** Any activity may leave jobs for the workflow to start. */
export type ReportOf<Name extends keyof SessionWork> = ReturnType<SessionWork[Name]> & { jobs?: Job[] };

export type Activities = { [Name in keyof SessionWork]: (request: RequestOf<Name>) => Promise<ReportOf<Name>> };
