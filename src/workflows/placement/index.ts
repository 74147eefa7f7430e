/**
 * Which worker runs an activity. One that needs the session's files goes to the host that has them, which may be away.
 * Whoever then waits does so with `awaitHost`, and decides what follows if the host stays away: `opening.ts` for a session
 * that is not open yet, `host-link.ts` for an open one, and `jobs.ts` for a job.
 */
import {
  ActivityFailure,
  CancellationScope,
  condition,
  scheduleActivity,
  TimeoutFailure,
  workflowInfo,
} from '@temporalio/workflow';
import type { ReportOf, RequestOf } from '../../contract/activities.js';
import { patched } from '../patches.js';
import { type ActivityName, optionsFor, perform } from '../perform.js';

/** These touch the workspace or run hooks. The rest need only the store, so any worker will do. */
const ON_HOST: readonly ActivityName[] = [
  'openSession',
  'addMessages',
  'runTool',
  'abandonCalls',
  'awaitCommand',
  'summarise',
  'dropOldest',
  'reviewAnswer',
  'startOver',
  'listChanges',
  'moveSession',
  'runJob',
  'serveFiles',
];

export interface Placement {
  heartbeatSeconds: number;
  hostQueue?: string;
  mayLoseHost?: true;
}

/** Undefined if the activity needs the host, and no worker there has taken it up in time. */
export async function performUnlessAway<Name extends ActivityName>(
  name: Name,
  request: RequestOf<Name>,
  label: string,
  { heartbeatSeconds, hostQueue }: Placement,
): Promise<ReportOf<Name> | undefined> {
  const elsewhere = hostQueue !== undefined && hostQueue !== workflowInfo().taskQueue && ON_HOST.includes(name);
  if (!elsewhere) return perform(name, request, label, heartbeatSeconds);
  try {
    const onHost = { taskQueue: hostQueue, scheduleToStartTimeout: heartbeatSeconds * 1000 };
    return await perform(name, request, label, heartbeatSeconds, onHost);
  } catch (error) {
    const cause = error instanceof ActivityFailure && error.cause;
    if (cause instanceof TimeoutFailure && cause.timeoutType === 'SCHEDULE_TO_START') return undefined;
    throw error;
  }
}

/** `true` if the host came back, and `false` if `isOver` came true or the time ran out first. */
export async function awaitHost(placement: Placement, isOver: () => boolean, seconds = Infinity): Promise<boolean> {
  if (!mayGiveUp(placement)) return reachHost(placement).then(() => true);
  if (isOver() || seconds === 0) return false;
  let isBack = false;
  const scope = new CancellationScope();
  scope
    .run(() => reachHost(placement))
    .then(
      () => {
        isBack = true;
      },
      () => {},
    );
  const done = (): boolean => isBack || isOver();
  await (seconds === Infinity
    ? condition(done)
    : condition(done, seconds * 1000, { summary: 'How long to wait for the host' }));
  scope.cancel();
  return isBack;
}

/** False only in a history from before hosts could be lost. */
export function mayGiveUp({ mayLoseHost }: Placement): boolean {
  return mayLoseHost || patched('host-can-be-lost');
}

/** Returns once a worker polls the host's queue. */
async function reachHost({ heartbeatSeconds, hostQueue: taskQueue }: Placement): Promise<void> {
  await scheduleActivity('reachHost', [{}], { ...optionsFor(`Wait for ${taskQueue}`, heartbeatSeconds), taskQueue });
}
