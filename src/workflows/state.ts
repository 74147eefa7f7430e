/** All that a session's workflow knows. It is plain JSON and holds references, never the conversation. */

import type { Ending, Job, SessionSettings, StoppedSubagent } from '../contract/activities.js';
import type { TurnChanges } from '../contract/files.js';
import type { ContextSize } from '../contract/outcomes.js';
import type { Delegation, Resolution } from '../contract/parking.js';
import type { PendingApproval, Recovery, Totals, TurnEnd } from '../contract/result.js';
import type { Budget } from '../contract/settings.js';
import type { PendingQuestion, WorkingSet } from '../contract/waiting.js';
import type { Baseline } from '../policy/context-budget.js';
import type { Inbox } from '../policy/inbox.js';
import type { LoopTrail } from '../policy/loops.js';
import type { Note } from '../policy/notes.js';
import type { RecoveryState } from '../policy/recovery/index.js';
import { emptyWorkingSet } from '../policy/working-set.js';

export interface State {
  /** The key under which the `SessionSpec` is stored. */
  profile: string;
  settings: SessionSettings;
  /** Set where only one host has the workspace. */
  hostQueue?: string;
  /** The session whose subagent this is. */
  parent?: string;
  title: string;
  /** A workflow of the user's that wants to hear when this session needs a person. */
  caller?: string;

  /** The entry that the workflow accepted last, and the size of the context there. */
  head: string;
  size: ContextSize;
  /** The `Baseline`. Running workflows carry it under this name. */
  floor?: Baseline;
  revision: number;

  recovery: RecoveryState;
  clearingRefused: boolean;
  /** The limits that callers set, which outlive the workflow. `settings.budget` adds the operator's. */
  ownBudget: Budget;
  /** Rules allowed "always for this session". */
  granted: string[];

  /** What the model has in hand, as the transcript has it too. */
  workingSet: WorkingSet;
  /** For the model, before its next request. */
  notes: Note[];
  /** Tokens that may still be written to the 1-hour prompt cache. */
  longCacheCredit: number;

  turns: number;
  totals: Totals;
  /** The totals when the last turn ended. All that is spent since counts toward the next result. */
  billed: Totals;

  inbox: Inbox;
  turn?: Turn;
  /** An interrupt came before the turn that it was meant for. */
  interruptNext?: true;
  /** When the next turn's clock started, if it ran while the session waited to open. */
  clockStartedAt?: number;
  /** For the next result. */
  warnings: string[];
  /** How this workflow's last turn ended, with only the start of its text. */
  last?: TurnEnd;
  /** When to complete, if no message comes first. Unset: wait for one. */
  idleUntil?: number;

  subagents: Subagent[];
  /** Those that were stopped between turns. The next message brings the model what they had found. */
  stoppedSubagents?: StoppedSubagent[];
  /** Workflow ids of the latest background jobs. */
  jobs: string[];
  /** Jobs to start when the workflow completes. */
  onCompletion: Job[];
}

export interface Turn {
  /** What the host listed when it confirmed the answer. */
  confirmed?: { changes?: TurnChanges };
  /** Moved on by the length of each wait, which uses up no time. */
  startedAt: number;
  /** Set during such a wait. */
  clockStoppedAt?: number;
  /** Accepted replies of this session's own, which `maxSteps` limits. */
  steps: number;
  messageIds: string[];
  /** Those of them that the store has not yet been told of. */
  unsavedIds: string[];
  recoveries: Recovery[];
  /** The replies whose text, joined, is the answer so far. */
  parts: string[];
  /** The model is in mid-sentence or mid-search, so steering must wait. */
  midReply: boolean;
  /** The API has paused the reply for a server-side tool, and needs the conversation back as it was. */
  paused?: boolean;
  /** How often `compactToFit` has been needed since the last request. */
  squeezes: number;
  stopBlocks: number;
  loopTrail?: LoopTrail;
  /** The limits that the model has been told are near. */
  nearLimits?: string[];
  /** The calls of the reply at the head, while some are open. */
  calls?: OpenCall[];
  /** The subagents that were stopped during the turn, and so made no report. */
  stoppedSubagents?: StoppedSubagent[];
  /** Once set, all that is left is to clean up. */
  ending?: Ending;
}

export interface OpenCall extends Resolution {
  label: string;
  parallel: boolean;
  /** `due` is ready for `runTool`. */
  stage: { name: 'due' } | Parked | { name: 'done'; head: string; digest?: string };
}

/** What a call waits for. `calls/parked.ts` moves calls into and out of these stages. */
export type Parked = { since?: number; deadline?: number } & (
  | { name: 'asking'; approval: PendingApproval }
  | { name: 'question'; question: PendingQuestion }
  | { name: 'waiting'; reason?: string }
  /** For one of the session's slots for a subagent. */
  | { name: 'queued'; delegation: Delegation }
  | { name: 'delegated'; session: string }
  /** For an activity, a child workflow or a signal that this run has sent. */
  | { name: 'scheduled' }
);

export interface Subagent extends Pick<Delegation, 'session' | 'label' | 'background'> {
  /** What it has spent, as far as the parent's totals include it. */
  totals: Totals;
  approvals: PendingApproval[];
  questions?: PendingQuestion[];
  /** Its clock is stopped. */
  waiting?: boolean;
  /** It was told to stop, so it makes no report. */
  dismissed?: true;
  /** The conversation that it worked for is over, so nobody wants what it found. */
  forgotten?: true;
}

/** What a parent gives a subagent, beside the input that any session takes. */
export interface Assignment
  extends Pick<State, 'profile' | 'hostQueue' | 'granted'>,
    Pick<Delegation, 'label' | 'taskRef'> {
  parent: string;
  /** The parent's model. */
  model?: string;
  mayLoseHost?: true;
}

/** Frozen, unlike the config's defaults: the settings that a session of 0.1.0 goes on with. */
export const ADDED_SETTINGS = {
  loops: { enabled: true, warnAtRound: 3, stopAtStep: 18 },
  retry: { coolDownSeconds: 60 },
};

/** Fills in what a run of an earlier release did not hand over. */
export function upgraded(state: State): State {
  const { settings, workingSet = emptyWorkingSet(), notes = [], longCacheCredit = 0 } = state;
  const loops = settings.loops ?? ADDED_SETTINGS.loops;
  const retry = { ...ADDED_SETTINGS.retry, ...settings.retry };
  return { ...state, settings: { ...settings, loops, retry }, workingSet, notes, longCacheCredit };
}

/** The session's own approvals, then its subagents'. */
export function pendingApprovals(state: State): PendingApproval[] {
  return [
    ...openStages(state).flatMap((stage) => (stage.name === 'asking' ? [stage.approval] : [])),
    ...state.subagents.flatMap(({ approvals, dismissed }) => (dismissed ? [] : approvals)),
  ];
}

export function pendingQuestions(state: State): PendingQuestion[] {
  return [
    ...openStages(state).flatMap((stage) => (stage.name === 'question' ? [stage.question] : [])),
    ...state.subagents.flatMap(({ questions = [], dismissed }) => (dismissed ? [] : questions)),
  ];
}

/** Whether the turn does nothing but wait, for a timer or an answer, itself or through its subagents. */
export function onlyWaits(state: State): boolean {
  const parked = openStages(state).filter(({ name }) => name !== 'due' && name !== 'queued');
  const waits = (stage: OpenCall['stage']): boolean =>
    stage.name === 'delegated'
      ? state.subagents.some(({ session, waiting }) => session === stage.session && waiting)
      : stage.name === 'waiting' || stage.name === 'question';
  return parked.length > 0 && parked.every(waits);
}

/** Of the calls that have no result yet, unless the turn is ending. */
export function openStages({ turn }: State): OpenCall['stage'][] {
  const calls = turn?.ending ? [] : (turn?.calls ?? []);
  return calls.map(({ stage }) => stage).filter(({ name }) => name !== 'done');
}

/** The background commands that have not been seen to end. */
export function runningCommands({ workingSet, notes }: State): WorkingSet['commands'] {
  const ended = notes.flatMap(({ effect }) => (effect?.type === 'task_ended' ? [effect.id] : []));
  return workingSet.commands.filter(({ id }) => !ended.includes(id));
}
