/** Names that the command needs as it starts. This file imports nothing, so that `--help` stays quick. */

export const DEFAULT_TASK_QUEUE = 'perdure';

/** What a list can say of a session. */
export const LISTED_STATES = [
  'running',
  'waiting',
  'awaiting_approval',
  'awaiting_answer',
  'awaiting_host',
  'idle',
  // It is in mid-turn, and no worker polls its queue.
  'no_worker',
  // Its workflow was terminated in mid-turn.
  'stopped',
  'new',
  'answered',
  'interrupted',
  'failed',
] as const;

export type ListedState = (typeof LISTED_STATES)[number];

/** Whether the session will get no further until somebody approves, answers or starts a worker. */
export function needsPerson({ state, unservedQueue }: { state: ListedState; unservedQueue?: string }): boolean {
  const blocked: ListedState[] = ['awaiting_approval', 'awaiting_answer', 'awaiting_host', 'no_worker'];
  return blocked.includes(state) || unservedQueue !== undefined;
}
