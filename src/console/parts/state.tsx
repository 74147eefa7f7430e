/** A session's state, in a word and a colour. */
import type { VNode } from 'preact';
import type { ListedState } from '../../contract/names.js';
import type { SessionSummary } from '../../contract/pages.js';

type Tone = 'needs' | 'busy' | 'good' | 'bad' | 'quiet';

const STATES: Record<ListedState, [label: string, tone: Tone]> = {
  awaiting_approval: ['Needs approval', 'needs'],
  awaiting_answer: ['Needs an answer', 'needs'],
  awaiting_host: ['Needs its host', 'needs'],
  no_worker: ['Needs a worker', 'needs'],
  running: ['Running', 'busy'],
  waiting: ['Waiting', 'busy'],
  answered: ['Answered', 'good'],
  idle: ['Idle', 'good'],
  failed: ['Failed', 'bad'],
  stopped: ['Stopped', 'bad'],
  interrupted: ['Interrupted', 'quiet'],
  new: ['New', 'quiet'],
};

export function statesOf(tone: Tone): string[] {
  return Object.entries(STATES).flatMap(([state, [, its]]) => (its === tone ? [state] : []));
}

/** Whether a turn is under way, be it at work or waiting. */
export function isUnfinished(session: SessionSummary): boolean {
  return ['busy', 'needs'].includes(describe(session)[1]);
}

/** A session that failed at its first opening has never had a workspace. */
export function hasOpened({ state, workspace }: SessionSummary): boolean {
  return state !== 'failed' || Boolean(workspace);
}

export function labelOf(session: SessionSummary): string {
  return describe(session)[0];
}

export function State({ session }: { session: SessionSummary }): VNode {
  const [label, tone] = describe(session);
  return <span class={`state ${tone}`}>{label}</span>;
}

/** Nothing can be approved or answered without a worker, so that need comes first. */
function describe({ state, unservedQueue }: SessionSummary): [string, Tone] {
  return STATES[unservedQueue === undefined ? state : 'no_worker'];
}
