/** All that a session's workflow knows. It is plain JSON and holds references, never the conversation. */
import type { CallRequest, Delegation, Ending, Job, SessionSettings } from '../contract/activities.js';
import type { ContextSize } from '../contract/outcomes.js';
import type { PendingApproval, Recovery, Totals, TurnEnd } from '../contract/result.js';
import type { Budget } from '../contract/settings.js';
import type { Baseline } from '../policy/context/budget.js';
import type { Inbox } from '../policy/inbox.js';
import type { RecoveryState } from '../policy/recovery/index.js';

export interface State {
  /** The key under which the `SessionSpec` is stored. */
  profile: string;
  settings: SessionSettings;
  /** Set where only one host has the workspace. */
  hostQueue?: string;
  /** The session whose subagent this is. */
  parent?: string;
  title: string;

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

  turns: number;
  totals: Totals;
  /** The totals when the last turn ended. All that is spent since counts toward the next result. */
  billed: Totals;

  inbox: Inbox;
  turn?: Turn;
  /** An interrupt came before the turn that it was meant for. */
  interruptNext?: true;
  /** For the next result. */
  warnings: string[];
  /** How this workflow's last turn ended, with only the start of its text. */
  last?: TurnEnd;
  /** When to complete, if no message comes first. Unset: wait for one. */
  idleUntil?: number;

  subagents: Subagent[];
  /** Workflow ids of the latest background jobs. */
  jobs: string[];
  /** Jobs to start when the workflow completes. */
  onCompletion: Job[];
}

export interface Turn {
  startedAt: number;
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
  /** The calls of the reply at the head, while some are open. */
  calls?: Call[];
  /** Once set, all that is left is to clean up. */
  ending?: Ending;
}

export interface Call extends Pick<CallRequest, 'answer' | 'subagent'> {
  label: string;
  parallel: boolean;
  stage:
    | { name: 'due' }
    | { name: 'asking'; approval: PendingApproval; deadline?: number }
    /** It waits for one of the session's places for a subagent. */
    | { name: 'queued'; delegation: Delegation }
    | { name: 'delegated'; session: string }
    | { name: 'done'; head: string };
}

export interface Subagent extends Pick<Delegation, 'session' | 'label' | 'background'> {
  /** What it has spent, as far as the parent's totals include it. */
  totals: Totals;
  approvals: PendingApproval[];
  /** It was told to stop, and nobody wants its report. */
  dismissed?: true;
}

/** What a parent gives a subagent, beside the input that any session takes. */
export interface Assignment
  extends Pick<State, 'profile' | 'hostQueue' | 'granted'>,
    Pick<Delegation, 'label' | 'taskRef'> {
  parent: string;
}

/** The session's own approvals, then its subagents'. */
export function pendingApprovals({ turn, subagents }: State): PendingApproval[] {
  const own = turn?.ending ? [] : (turn?.calls ?? []);
  return [
    ...own.flatMap(({ stage }) => (stage.name === 'asking' ? [stage.approval] : [])),
    ...subagents.flatMap(({ approvals, dismissed }) => (dismissed ? [] : approvals)),
  ];
}
