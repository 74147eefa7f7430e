/**
 * What a person can ask of a session's files. A client carries a request out itself where it has the checkpoints, and
 * otherwise a worker on the session's host does, so both come here.
 */
import { mkdir, realpath } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Config } from '../config/schema.js';
import type { FileAnswers, FileRequest } from '../contract/files.js';
import type { SessionRecord, SessionSpec } from '../contract/transcript.js';
import { fileNameFor } from '../host/file-name.js';
import type { Environment } from '../host/secrets.js';
import type { Store } from '../store/store.js';
import { Checkpoints } from './index.js';
import { copyNote, leaveNote, undoNote } from './notes.js';
import { CheckpointError, type Scope } from './types.js';

export interface Installation {
  home: string;
  config: Config;
  store: Store;
  env: Environment;
  namespace: string;
}

/** Workers that share their workspaces keep the checkpoints there too, where all of them can see them. */
export function checkpointsOf({ home, config, store, env, namespace }: Installation): Checkpoints {
  const { sharedWorkspaces, roots } = config.worker;
  const base = sharedWorkspaces && roots[0] ? join(roots[0], '.perdure') : home;
  return new Checkpoints({ home: base, namespace, store, env, settings: config.checkpoints });
}

/** A subagent's changes are its parent's. */
export function scopeOf(session: string, { parent, workspace, checkpoints }: SessionSpec): Scope {
  return { session: parent ?? session, workspace, portable: checkpoints === 'store' };
}

/** Whether a client can carry the request out itself. */
export async function canServe(
  installation: Installation,
  { id }: SessionRecord,
  { type }: FileRequest,
): Promise<boolean> {
  const where = await checkpointsOf(installation).whereAre(id);
  // With no checkpoint there is nothing to show or undo, but a copy needs the workspace. A file store implies one machine.
  if (where === 'none') return type !== 'copy' || installation.config.storeUrl === undefined;
  return where === 'here' || (where === 'store' && type === 'diff');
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

  if (request.type === 'copy') return copyForFork(installation, record, spec, request);
  if (request.type === 'diff') {
    const changes = await checkpoints.changes(session, request.range);
    return { ...changes, patch: (await checkpoints.patch(session, request.range)).patch };
  }
  if (!spec.checkpoints) throw new CheckpointError('the session has another workspace now, or its checkpoints are off');
  const undone = await checkpoints.undo(scopeOf(session, spec), request);
  const note = undoNote(undone);
  if (note) await leaveNote(store, session, record.totals.steps, { key: request.key, text: note });
  return undone;
}

async function copyForFork(
  installation: Installation,
  { id, turns, totals }: SessionRecord,
  spec: SessionSpec,
  { fork, step }: FileRequest & { type: 'copy' },
): Promise<FileAnswers['copy']> {
  const checkpoints = checkpointsOf(installation);
  // A session that has changed nothing has no checkpoint, and its files are as they are now.
  if ((await checkpoints.whereAre(id)) === 'none')
    await checkpoints.begin(scopeOf(id, spec), { turn: turns, step: totals.steps });
  // A copy of a user's folder must not land inside it.
  const parent = spec.ownsWorkspace ? dirname(spec.workspace) : join(installation.home, 'workspaces');
  await mkdir(parent, { recursive: true });
  const workspace = join(await realpath(parent), fileNameFor(fork));
  const leftOut = await checkpoints.copyTo(id, { step }, workspace);
  if (!leftOut) throw new CheckpointError('the workspace could not be recorded');
  await leaveNote(installation.store, fork, step, { key: 'copy', text: copyNote(leftOut) });
  return { workspace };
}
