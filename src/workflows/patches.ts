/**
 * Every change to the workflows that an older history would not replay. CONTRIBUTING.md says how to add one.
 *
 * A name is written into histories, so it is never changed and never used again. A patch is retired in two steps:
 * 1. Once the release before `since` is no longer supported, and its fixtures are gone, delete the old path and call
 *    Temporal's `deprecatePatch` in the same place.
 * 2. Once the last release that called `patched` for it is no longer supported either, delete that call and the entry.
 */
import { deprecatePatch, patched as temporalPatched } from '@temporalio/workflow';

interface Patch {
  /** The first release that has the new path. */
  since: '0.2.0' | '0.3.0';
  reason: string;
  /** What goes with the old path, besides its guard. */
  retireWith?: string;
  /** The old path closes the run, so no open run has taken it, even on an older worker. */
  endsTheRun?: true;
}

export const PATCHES = {
  'begun-after-0.2.0': {
    since: '0.3.0',
    reason: "The run has all of 0.2.0's patches, even in a task that a query runs early. See `early-task.ts`.",
  },
  'cancel-at-once': {
    since: '0.2.0',
    reason: 'A cancellation schedules `deliverCancellation`, so that it need not wait for a heartbeat.',
  },
  'come-back': {
    since: '0.2.0',
    reason: 'After a downgrade and a cool-down, the session announces that it tries its own model again.',
  },
  'date-notes': {
    since: '0.2.0',
    reason: 'The first step of a new day is preceded by an activity that tells the model the date.',
  },
  'failed-open-is-recorded': {
    since: '0.3.0',
    reason: 'A session that cannot open records a failed turn before its workflow fails.',
    endsTheRun: true,
  },
  'few-scheduled-calls': {
    since: '0.3.0',
    reason: 'A call waits while ten activity or workflow tools are open, or while any is and the history is long.',
  },
  'host-can-be-lost': {
    since: '0.2.0',
    reason: 'The wait for a host has a timer, and ends when the session moves or its turn ends.',
    retireWith: 'The setting `mayLoseHost`.',
  },
  'idle-summary': {
    since: '0.2.0',
    reason: 'A session that goes idle with a large context is summarised then.',
  },
  'inbox-memo': {
    since: '0.3.0',
    reason: 'The messages that wait behind a turn are listed in the memo.',
  },
  'idle-summary-fails-once': {
    since: '0.3.0',
    reason: 'An idle summary whose activity gives up is followed by a warning, and not by another try.',
  },
  'input-depth-limit': {
    since: '0.2.0',
    reason: 'Input that is nested too deeply fails the workflow before the session opens.',
  },
  'limit-notes': {
    since: '0.2.0',
    reason: 'An activity tells the model that a limit is near.',
  },
  'message-signals': {
    since: '0.2.0',
    reason: '`send`, `approve` and `answer` are taken as signals too. Before, such a signal had no effect.',
  },
  'no-rollover-under-cron': {
    since: '0.2.0',
    reason: 'A run with a cron schedule does not continue as new, which would end the schedule.',
  },
  'no-summary-in-a-pause': {
    since: '0.2.0',
    reason: 'A summary that is due waits until the API has resumed a paused reply.',
  },
  'small-tasks': {
    since: '0.3.0',
    reason: 'Commands that would make a task too large wait for a timer, and a rollover waits until the state fits.',
  },
  'stop-stray-subagents': {
    since: '0.2.0',
    reason: 'A subagent of a run that was reset or timed out is signalled to stop.',
  },
  'subagent-tether': {
    since: '0.2.0',
    reason: 'Each subagent gets a second child workflow, which stops it if its parent is terminated.',
  },
  'tether-survives-reset': {
    since: '0.2.0',
    reason: "A tether's id no longer comes from the run's id, which a reset changes.",
    retireWith: 'The id that `keyFor` gives a tether.',
  },
  'withdraw-subagent-approvals': {
    since: '0.3.0',
    reason: "The end of a subagent's approval that nobody answered is announced on the root.",
  },
} as const satisfies Record<string, Patch>;

export type PatchName = keyof typeof PATCHES;

/** At the start of a run. The marker is a deprecated one, so that a worker of 0.2.0 passes over it. */
export function markRun(): void {
  deprecatePatch('begun-after-0.2.0' satisfies PatchName);
}

/**
 * Whether to take the new path. It is false where a history from before the change is replayed. Temporal also says no
 * in a task that a query runs early, so the run's own marker vouches for a patch where it can. It cannot for most after
 * 0.2.0, since a worker of 0.2.0 may have had the run for a while. For those, taking the old path once must lose nothing.
 */
export function patched(name: PatchName): boolean {
  const { since, endsTheRun }: Patch = PATCHES[name];
  const isVouchedFor = since === '0.2.0' || endsTheRun === true;
  return temporalPatched(name) || (isVouchedFor && temporalPatched('begun-after-0.2.0'));
}

/** Frozen: the aliases as 0.2.0 had them. They go when that release is no longer supported. */
const ALIASES_OF_0_2_0 = new Map([
  ['fable', 'claude-fable-5-2'],
  ['opus', 'claude-opus-5-5'],
  ['sonnet', 'claude-sonnet-5-5'],
  ['haiku', 'claude-haiku-5-5'],
]);

/**
 * The id that a model's name stood for. Today an activity reports it. 0.2.0 worked it out in the workflow, so its
 * histories replay only with the answer that it got, whatever the aliases have become.
 */
export function modelIdIn020(name: string, beside = ''): string {
  const plain = name.replace(/(?<=.)\[1m\]$/i, '');
  const id = ALIASES_OF_0_2_0.get(plain.toLowerCase());
  const platform = /^(.*?)claude-[a-z]+-\d(?:-\d)?(?:[-@]\d{8})?(?:-v\d+(?::\d+)?)?(?::\d+k)?$/.exec(beside)?.[1];
  return id ? (platform ?? '') + id : plain;
}
