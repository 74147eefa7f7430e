/** What a scripted model replies, and what its scripted calls do. Each is the part of a report that a test cares about. */
import { Context } from '@temporalio/activity';
import type { CallRequest, ModelRequest, ReplyReport, ResultReport } from '../../src/contract/activities.js';
import type { ModelError } from '../../src/contract/outcomes.js';
import type { Delegation, Parking } from '../../src/contract/parking.js';
import { uniqueId } from '../support/scripts.js';

/** A text is an answer. `tokens` is the size of the context after the reply. */
export type Reply =
  | string
  | (Partial<Omit<ReplyReport, 'calls'>> & { text?: string; calls?: Call[]; tokens?: number })
  | { error: ModelError };

/** The replies to a session's requests, in order. The last repeats. */
export type Replies = (Reply | ((request: ModelRequest) => Reply | Promise<Reply>))[];

type Outcome = Parking | Partial<ResultReport>;

export interface Call {
  label: string;
  parallel?: boolean;
  /** Stands for `runTool`. Unset: the call succeeds. */
  run?(request: CallRequest): Outcome | undefined | Promise<Outcome | undefined>;
  /** The script of the subagent that the call starts. */
  subagent?: { session: string; replies: Replies };
}

export const calls = (...list: Call[]) => ({ calls: list });
export const cut = (what: 'text' | 'call' | 'thinking', text = '') => ({ end: `cut_${what}` as const, text });
export const failing = (error: Partial<ModelError>) => ({ error: { message: 'It failed.', ...error } as ModelError });
export const overloaded = failing({ type: 'transient', code: 'overloaded', retry: true });

/** As a reply or as a call's `run`: goes on until the workflow cancels it. */
export const hang = (): Promise<never> => Context.current().cancelled;

export const tool = (label = 'Work', run?: Call['run']): Call => ({ label, run });

/** A call that is parked at its first visit, and has a result at the next. */
export function parked(label: string, parking: (id: string, session: string) => Parking): Call {
  return tool(label, ({ at, answer, reply, waking, subagent, returned }) => {
    if (answer || reply || waking || subagent || returned) return undefined;
    return parking(at.key, Context.current().info.workflowExecution.workflowId);
  });
}

export function guarded(label: string, rules = [label]): Call {
  const approval = { tool: 'Bash', label, input: '{}', reason: 'A rule asks.', rules };
  return parked(label, (id, session) => ({ kind: 'ask', approval: { ...approval, id, session } }));
}

export function ask(question = 'Which region?'): Call {
  const questions = [{ question, options: [{ label: 'North' }, { label: 'South' }] }];
  return parked('Ask', (id, session) => ({ kind: 'question', question: { id, session, questions } }));
}

export const wait = (seconds: number): Call => parked('Wait', () => ({ kind: 'wait', seconds }));

export function delegate(label: string, replies: Replies, more: Partial<Delegation> = {}): Call {
  const session = uniqueId('agent');
  const delegation = { session, label, background: false, taskRef: `data_${'0'.repeat(24)}`, ...more };
  return { ...parked(label, () => ({ kind: 'delegate', delegation })), parallel: true, subagent: { session, replies } };
}
