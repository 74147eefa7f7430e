/**
 * Moving a session to another host. A session and its subagents are separate workflows, and any of them may be the first
 * to miss the host, so each move is a numbered write-once value under the root session.
 *
 * Invariant: a host acts for a session only while no move is later than the one that its spec counts.
 * - The write of the move picks the new host, and from then on the old one refuses the session's work.
 * - Death after it, before the files are back: the retry finds the move, and the host that it names restores again.
 * - The arrival is written only once the files are whole, and nothing is restored after it, since work has gone on.
 * - If the new host is lost in turn, before or after that, the next move takes the session from it in the same way.
 */

import { ApplicationFailure } from '@temporalio/activity';
import type { MoveOrder, MoveReport, Position, RequestOf } from '../../contract/activities.js';
import type { SessionSpec } from '../../contract/transcript.js';
import type { Restored } from '../../workspace/index.js';
import { type ActivityContext, invalidInput } from '../attempt.js';
import { loadSpec } from '../transcript.js';
import { asInvalidInput, exists, openFolder, workspaceOf } from '../workspace.js';
import { moveNote } from './move-note.js';

/** The end of a host's queue, which names the host. */
const HOST = /@[^@]*$/;

interface Move {
  number: number;
  hostQueue: string;
  workspace: string;
}

/** The spec on the new host, and what was restored there. */
interface Arrival {
  spec: SessionSpec;
  restored?: Restored;
}

export async function moveSession(
  { at, ...order }: RequestOf<'moveSession'>,
  activity: ActivityContext,
): Promise<MoveReport> {
  const spec = await loadSpec(activity, at.profile);
  const arrival = await moveHere(spec, order, activity);
  if (!('spec' in arrival)) return { kind: 'elsewhere', ...arrival };

  const { store, session, hostQueue: queue = '' } = activity;
  await store.putOnce(session, at.key, arrival.spec);
  const record = await store.getSession(session);
  if (record)
    await store.saveSession({ ...record, profile: at.key, workspace: arrival.spec.workspace, hostQueue: queue });
  return { kind: 'moved', queue, profile: at.key, note: await moveNote(at.head, arrival, activity) };
}

/** Makes or follows a move. Gives the queue of the session's host instead, if that is not this one or nothing moves. */
export async function moveHere(
  spec: SessionSpec,
  { lost, workspace }: MoveOrder,
  activity: ActivityContext,
): Promise<Arrival | { queue?: string }> {
  if (workspace !== undefined && spec.checkpoints === 'store')
    throw invalidInput('workspace: Perdure made this workspace and restores it itself, so name none.', 'workspace');
  const { store, hostQueue: here = '' } = activity;
  const root = spec.parent ?? activity.session;
  let move = await latestMove(spec, activity);
  if (lost !== undefined && isSameHost(move?.hostQueue ?? lost, lost) && !isSameHost(here, lost)) {
    const number = (move?.number ?? spec.moves ?? 0) + 1;
    const path = workspace ?? move?.workspace ?? spec.workspace;
    const source = spec.checkpoints === 'store' ? { kind: 'fresh' as const } : { kind: 'folder' as const, path };
    const { path: folder } = await openFolder(activity, source, spec.parent);
    ({ value: move } = await store.putOnce<Move>(root, moveKey(number), {
      number,
      hostQueue: here,
      workspace: folder,
    }));
  }
  if (!move) return {};
  if (!isHere(move, activity)) return { queue: onHostOf(move.hostQueue, here) };

  // Checkpoints that were only on the old host cannot go on here.
  const checkpoints = spec.checkpoints === 'store' ? spec.checkpoints : undefined;
  const arrived = { ...spec, workspace: move.workspace, moves: move.number, checkpoints };
  return {
    spec: arrived,
    ...(checkpoints && (await workspaceOf(activity, arrived).restoreOnce({ checkpoints, moves: move.number }))),
  };
}

export async function latestMove(
  { parent, moves = 0 }: SessionSpec,
  { store, session }: ActivityContext,
): Promise<Move | undefined> {
  let latest: Move | undefined;
  for (;;) {
    const next = await store.getValue<Move>(parent ?? session, moveKey((latest?.number ?? moves) + 1));
    if (!next) return latest;
    latest = next;
  }
}

/**
 * For the host that the session believes it is on. One that has come back under its old name but with an empty disk
 * takes the session over from itself, so that the files are restored.
 */
export async function moveToFollow(spec: SessionSpec, activity: ActivityContext): Promise<Move | undefined> {
  const { store, session, hostQueue = '' } = activity;
  // In this order, since a restore makes the folder only after its move is written.
  const isWiped = spec.checkpoints === 'store' && !(await exists(activity, spec.workspace));
  const move = await latestMove(spec, activity);
  if (move || !isWiped) return move;
  const [root, number] = [spec.parent ?? session, (spec.moves ?? 0) + 1];
  const workspace = await workspaceOf(activity, spec).freshPath().catch(asInvalidInput);
  return (await store.putOnce<Move>(root, moveKey(number), { number, hostQueue, workspace })).value;
}

export function isHere(move: Move, { hostQueue = '' }: ActivityContext): boolean {
  return isSameHost(move.hostQueue, hostQueue);
}

/** Wraps an activity that touches the workspace, so that a host which the session has left refuses it. */
export function unlessMoved<Request extends { at: Position; withoutHost?: true }, Report>(
  work: (request: Request, activity: ActivityContext) => Promise<Report>,
): typeof work {
  return async (request, activity) => {
    const isBound = activity.hostQueue !== undefined && !request.withoutHost;
    if (isBound && (await moveToFollow(await loadSpec(activity, request.at.profile), activity)))
      throw ApplicationFailure.nonRetryable('The session has moved to another host.', 'SessionMoved');
    return work(request, activity);
  };
}

/** The queue on which the host of `other` serves the same task queue as `ours`. */
export function onHostOf(other: string, ours: string): string {
  return ours.replace(HOST, () => HOST.exec(other)?.[0] ?? '');
}

export function withoutHost(queue: string): string {
  return queue.replace(HOST, '');
}

function isSameHost(one: string, other: string): boolean {
  return HOST.exec(one)?.[0] === HOST.exec(other)?.[0];
}

function moveKey(number: number): string {
  return `moves/${number}`;
}
