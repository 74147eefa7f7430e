/**
 * Placement: which host a session runs on. It opens on the one that has its files, unless it does not need them or that
 * host is given up. `move.ts` gives it another, and `move-note.ts` tells its model.
 */

import { resolve } from 'node:path';
import type { Opened, OpenRequest } from '../../contract/activities.js';
import type { SessionRecord, SessionSpec } from '../../contract/transcript.js';
import { leaveNote } from '../../store/notes.js';
import type { ActivityContext } from '../attempt.js';
import { settingsFor } from '../session/settings.js';
import { loadSpec } from '../transcript.js';
import { exists, openFolder } from '../workspace.js';
import { latestMove, moveHere, moveToFollow, onHostOf } from './move.js';
import { moveNote } from './move-note.js';

/** `previous` is the session's last spec, as it holds on this host. */
type Placement =
  { kind: 'here'; previous?: SessionSpec; hostQueue?: string; hasMoved?: true } | (Opened & { kind: 'elsewhere' });

export async function placeSession(
  request: OpenRequest,
  record: SessionRecord | undefined,
  activity: ActivityContext,
): Promise<Placement> {
  const { input, hostAway, parent } = request;
  const { hostQueue: here, config } = activity;
  // A subagent is opened on its parent's host. If that is away, it keeps it all the same, and its next activity waits.
  if (parent)
    return {
      kind: 'here',
      hostQueue: here && (hostAway ? (await activity.store.getSession(parent.session))?.hostQueue : here),
    };
  const previous = record?.profile ? await loadSpec(activity, record.profile) : undefined;
  if (!record?.hostQueue || !here || !previous) return { kind: 'here', previous, hostQueue: here };

  const move = await latestMove(previous, activity);
  // The session keeps its host, but runs under the permissions of the queue that it was started on.
  const home = onHostOf(move?.hostQueue ?? record.hostQueue, here);
  if (hostAway === 'stay' || (input.mode ?? previous.input.mode) === 'direct')
    return { kind: 'here', previous, hostQueue: home };
  const wanted = input.workspace && resolve(config.worker.roots[0] ?? '.', input.workspace);
  // The same words as last time mean the same folder, though they may lead to another under this host's root.
  const isAnother = input.workspace !== previous.input.workspace && wanted !== previous.workspace;
  if (wanted && isAnother && (await exists(activity, wanted)))
    return { kind: 'here', previous: { ...previous, moves: move?.number ?? previous.moves }, hostQueue: here };

  const isNewFork = record.state === 'new' && record.forkedFrom !== undefined;
  if (hostAway && isNewFork)
    return { kind: 'here', previous: await withoutSource(record, previous, activity), hostQueue: here };
  const elsewhere = (queue = home): Placement => {
    const { heartbeatSeconds, mayLoseHost, hostLostSeconds, budget } = settingsFor(request, previous, record, activity);
    const seconds = budget.session?.seconds;
    const left = seconds === undefined ? budget : { ...budget, session: { seconds: seconds - record.totals.seconds } };
    return {
      kind: 'elsewhere',
      queue,
      heartbeatSeconds,
      mayLoseHost,
      hostLostSeconds: isNewFork ? 0 : hostLostSeconds,
      budget: left,
    };
  };
  if (home !== here && !hostAway) return elsewhere();
  if (home === here && (isNewFork || !(await moveToFollow(previous, activity))))
    return { kind: 'here', previous, hostQueue: here };

  const arrival = await moveHere(previous, hostAway ?? {}, activity);
  if (!('spec' in arrival)) return elsewhere(arrival.queue);
  const key = `move-${arrival.spec.moves}`;
  const text = await moveNote(record.head, arrival, activity);
  await leaveNote(activity.store, record.id, record.totals.steps, { key, text });
  return { kind: 'here', previous: arrival.spec, hostQueue: here, hasMoved: true };
}

/** A fork has done nothing on its source's host yet, so it does not wait for it. It takes what can be had here. */
async function withoutSource(
  { id, forkedFrom = '', totals }: SessionRecord,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<SessionSpec> {
  if (spec.checkpoints === 'store')
    return { ...spec, source: { kind: 'fork', session: forkedFrom, step: totals.steps } };
  const { path: workspace } = await openFolder(activity, { kind: 'folder', path: spec.workspace }).catch(() =>
    openFolder(activity, { kind: 'fresh' }),
  );
  const text = `[The machine that holds your earlier files is away, so none of your changes are in ${workspace}.]`;
  await leaveNote(activity.store, id, totals.steps, { key: 'source-away', text });
  activity.feed.emit({
    type: 'warning',
    message: `The host of ${forkedFrom} is away, so the fork goes on in ${workspace}.`,
  });
  return { ...spec, workspace };
}
