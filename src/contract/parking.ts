/**
 * Calls that the workflow carries out or waits for. `runTool` parks such a call and returns. When the wait is over the
 * workflow calls it again with the resolution, and it records the result.
 */
import type { JsonObject } from './blocks.js';
import type { PermissionMode } from './permissions.js';
import type { PendingApproval, TurnEnd } from './result.js';
import type { PendingQuestion, QuestionAnswer, Waking } from './waiting.js';

export type Parking =
  | { kind: 'ask'; approval: PendingApproval }
  | { kind: 'question'; question: PendingQuestion }
  | { kind: 'wait'; seconds: number; reason?: string }
  | { kind: 'delegate'; delegation: Delegation }
  /** From a background subagent to its parent. */
  | { kind: 'message'; id: string; text: string }
  | { kind: 'schedule'; target: ScheduledWork; input: unknown; id: string };

/** What a parked call was waiting for. It may have waited twice: for an approval, and then for one of the others. */
export interface Resolution {
  answer?: { allow: boolean; reason?: string; sender?: string };
  /** It has neither `text` nor `answers` if nobody answered in time. */
  reply?: QuestionAnswer;
  waking?: Waking;
  subagent?: SubagentEnd | { session: string; label: string; outcome: 'started' };
  /** What came of an activity, a child workflow or a message. */
  returned?: { text: string; failed?: true };
}

export interface Delegation {
  session: string;
  label: string;
  background: boolean;
  model?: string;
  /** What the subagent's definition narrows. */
  limits?: { permissionMode?: PermissionMode; maxSteps?: number };
  /** The task, already in the subagent's store. */
  taskRef: string;
}

export interface SubagentEnd {
  session: string;
  label: string;
  outcome: TurnEnd['outcome'];
  /** Why it failed. */
  error?: string;
}

/** A word from a background subagent that is still at work. */
export interface SubagentMessage extends Pick<SubagentEnd, 'session' | 'label'> {
  outcome: 'working';
  text: string;
}

/** An activity or a workflow of the operator's that is offered as a tool. */
export interface ScheduledWork {
  kind: 'activity' | 'workflow';
  /** The name under which its worker registered it. */
  type: string;
  /** Temporal's own options, as JSON. */
  options: JsonObject;
}
