/**
 * Showing, undoing, copying and restoring a session's files. A client carries a request out itself where it has the
 * checkpoints, and otherwise a worker on the session's host does, so both come here.
 */
import { createHash, randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, realpath } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { FileAnswers, FileRequest, LeftOut } from '../../contract/files.js';
import { type SessionRecord, type SessionSpec, sourceOf } from '../../contract/transcript.js';
import { putText } from '../../store/blobs.js';
import { copyNote, leaveNote, undoNote } from '../../store/notes.js';
import { namesIn, readSmallFile, replaceFile } from '../../system/atomic-file.js';
import { withLock } from '../../system/lock.js';
import { fileNameFor } from '../../system/paths.js';
import { makeStateFolder, sessionFolder } from '../commands/journal.js';
import type { Installation, Site } from '../site.js';
import { labelOldWorkspaces, labelWorkspace, WORKSPACES } from '../source.js';
import { identityOf } from './git/repository.js';
import { Checkpoints } from './index.js';
import { gapWarnings, noteGap, readGaps } from './recording/gaps.js';
import { whyOff } from './recording/record.js';
import { CheckpointError, type Restored, type Scope } from './types.js';

const COPY_KEY = 'checkpoints/copied-from';

/** How a session's checkpoints are kept, as its spec says. */
export type Keeping = Pick<SessionSpec, 'checkpoints' | 'moves'>;

/** Workers that share their workspaces keep the checkpoints there too, where all of them can see them. */
export function checkpointsOf({ home, config, store, env, namespace }: Installation): Checkpoints {
  const { sharedWorkspaces, roots } = config.worker;
  const base = sharedWorkspaces && roots[0] ? join(roots[0], '.perdure') : home;
  const address = config.storeUrl?.replace(/\/\/.*@|password=[^&]*/g, '');
  const storeName = address && createHash('sha256').update(address).digest('hex');
  return new Checkpoints({
    home: base,
    root: roots[0],
    namespace,
    store,
    storeName,
    env,
    settings: config.checkpoints,
  });
}

/** A subagent's changes are its parent's. */
export function scopeOf(
  { session, parent, path: workspace }: Pick<Site, 'session' | 'parent' | 'path'>,
  { checkpoints, moves = 0 }: Keeping,
): Scope {
  return { session: parent ?? session, workspace, portable: checkpoints === 'store', moves };
}

/** Fills a fork's new workspace, and tells its model what did not come along. A late repeat leaves the files alone. */
export async function copyFrom(site: Site, { session, step }: { session: string; step: number }): Promise<void> {
  // On this disk, and not in the store, since a retry on another host must copy again.
  const [state, copy] = [sessionFolder(site, site.session), JSON.stringify([session, step, site.path])];
  await makeStateFolder(site, state);
  await withLock(join(state, '.copying'), async () => {
    if ((await readSmallFile(join(state, '.copied'))) === copy && (await namesIn(site.path)).length > 0) return;
    const leftOut = await checkpointsOf(site).copyTo(session, { step }, site.path);
    if (leftOut) await leaveNote(site.store, site.session, step, { key: 'copy', text: copyNote(leftOut) });
    await replaceFile(join(state, '.copied'), copy);
  });
}

/** Rebuilds the workspace after the session's latest move. Once that is done, a repeat leaves the files alone. */
export function restoreOnce(site: Site, keeping: Keeping): Promise<{ restored?: Restored }> {
  const scope = scopeOf(site, keeping);
  const key = `moves/${scope.moves}/arrival`;
  // The session and its subagents may arrive together, and one must not restore over what another has begun to do.
  return withLock(join(site.home, 'moves', fileNameFor(scope.session)), async () => {
    const arrived = await site.store.getValue<{ restored?: Restored }>(scope.session, key);
    if (arrived) return arrived;
    const restored = await checkpointsOf(site).restore(scope, { move: keeping.moves });
    return (await site.store.putOnce(scope.session, key, { restored })).value;
  });
}

/** Serves a client that does not have the checkpoints. The answer may be large, so it goes into the store. */
export async function storeAnswer(site: Site, request: FileRequest): Promise<{ ref: string; patchRef?: string }> {
  const { store, session } = site;
  const { patch, ...rest } = { patch: undefined, ...(await serveFileRequest(site, session, request)) };
  const patchRef = patch && (await store.putBlob(session, patch)).ref;
  return { ref: await putText(store, session, JSON.stringify(rest)), patchRef };
}

export function removeCheckpoints(site: Site): Promise<void> {
  return checkpointsOf(site).remove(site.session);
}

export async function hasCheckpoints({ store, session }: Site): Promise<boolean> {
  return (await identityOf(store, session)) !== undefined;
}

/** For a turn's result: its checkpoints that failed. They are in the store, so any host can tell. */
export async function gapsOfTurn({ store, session }: Site, { turn }: { turn: number }): Promise<string[]> {
  return gapWarnings((await readGaps(store, session)).filter((gap) => gap.turn === turn));
}

/** Whether a client can carry the request out itself. */
export async function canServe(
  installation: Installation,
  { id, hostQueue, workspace = '' }: SessionRecord,
  { type }: FileRequest,
): Promise<boolean> {
  const checkpoints = checkpointsOf(installation);
  const where = await checkpoints.whereAre(id);
  // With no checkpoint there is nothing to show or undo, but a copy needs the workspace.
  if (where === 'none') return type !== 'copy' || (hostQueue === undefined && existsSync(workspace));
  return where === 'here' || (where === 'store' && (type === 'diff' || (await checkpoints.lastTakenHere(id))));
}

/** The caller makes sure that no turn is running, where that matters. Throws a `CheckpointError` that says why not. */
export async function serveFileRequest(
  installation: Installation,
  session: string,
  request: FileRequest,
): Promise<FileAnswers[FileRequest['type']]> {
  const { store } = installation;
  const checkpoints = checkpointsOf(installation);
  const record = await store.getSession(session);
  const spec = record?.profile && (await store.getValue<SessionSpec>(session, record.profile));
  if (!record || !spec) throw new CheckpointError('there is no such session');
  if (spec.parent) throw new CheckpointError(`a subagent's changes are recorded with its parent, ${spec.parent}`);
  if (!spec.checkpoints && (await checkpoints.whereAre(session)) === 'none')
    throw new CheckpointError('no checkpoints were taken for this session');

  if (request.type === 'copy') {
    // The last checkpoint from before they went off is not the workspace at a later step.
    const off = await whyOff(store, session);
    if (off) throw new CheckpointError(`checkpoints are off, since ${off}`);
    const gap = (await readGaps(store, session)).find(({ step, missing, lostFrom }) =>
      lostFrom === undefined ? missing === 'step' && step === request.step : request.step < step,
    );
    if (gap) throw new CheckpointError(`there is no checkpoint after step ${request.step}, since ${gap.reason}`);
    return copyForFork(installation, session, spec, request);
  }
  if (request.type === 'diff') {
    const changes = await checkpoints.changes(session, request.range);
    if (request.range.patch === false) return { ...changes, patch: new Uint8Array() };
    return { ...changes, patch: (await checkpoints.patch(session, request.range)).patch };
  }
  if (!spec.checkpoints) throw new CheckpointError('the session has another workspace now, or its checkpoints are off');
  if (!request.dryRun && record.turns !== request.turns) throw new CheckpointError('another turn has begun');
  const lastStep = record.totals.steps;
  // A workflow that was terminated in mid-turn took no last checkpoint.
  const cutOff = { turn: record.turns, step: lastStep, reason: `turn ${record.turns} was cut off` };
  if (record.state === 'running' && (await readGaps(store, session)).at(-1)?.reason !== cutOff.reason)
    await noteGap(store, session, { ...cutOff, missing: 'step' });
  await labelOldWorkspaces(installation, spec.workspace);
  const undone = await checkpoints.undo(scopeOf({ session, path: spec.workspace }, spec), { ...request, lastStep });
  const note = !request.dryRun && undoNote(undone);
  if (note) await leaveNote(store, session, lastStep, { key: request.key, text: note });
  return undone;
}

async function copyForFork(
  installation: Installation,
  session: string,
  spec: SessionSpec,
  { fork, step }: FileRequest & { type: 'copy' },
): Promise<FileAnswers['copy']> {
  const { store, home } = installation;
  const checkpoints = checkpointsOf(installation);
  // A copy of a user's folder must not land inside it.
  const parent = sourceOf(spec).kind === 'folder' ? join(home, WORKSPACES) : dirname(spec.workspace);
  await mkdir(parent, { recursive: true, mode: 0o700 });
  const workspace = join(await realpath(parent), fileNameFor(fork));
  // Workspaces outlive their sessions. Only an earlier attempt at this same copy may be written over.
  if ((await namesIn(workspace)).length > 0 && (await store.getValue(fork, COPY_KEY)) !== `${session}@${step}`)
    throw new CheckpointError(`${workspace} is not empty. Remove it, or give the fork another name`);
  await store.putOnce(fork, COPY_KEY, `${session}@${step}`);
  await labelWorkspace(store, fork, workspace);

  const leftOut =
    (await checkpoints.copyTo(session, { step }, workspace)) ??
    (await copyAsItIs(installation, spec.workspace, workspace));
  await leaveNote(store, fork, step, { key: 'copy', text: copyNote(leftOut) });
  return { workspace };
}

/** For a session that has changed nothing, and so has no checkpoint. One is taken for the purpose, and dropped. */
async function copyAsItIs(installation: Installation, workspace: string, folder: string): Promise<LeftOut> {
  const checkpoints = checkpointsOf(installation);
  const session = `copy-${randomUUID()}`;
  try {
    const { warnings } = await checkpoints.begin({ session, workspace, portable: false }, { turn: 0, step: 0 });
    const leftOut = await checkpoints.copyTo(session, {}, folder);
    if (leftOut) return leftOut;
    throw new CheckpointError(
      (await whyOff(installation.store, session)) ?? warnings[0] ?? 'checkpoints are turned off',
    );
  } finally {
    await installation.store.eraseSession(session);
    await checkpoints.remove(session);
  }
}
