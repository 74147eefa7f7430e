/**
 * Finding or making the folder that a workspace's source names, within what the operator allows.
 *
 * Each folder that Perdure made has a label beside it, in `.perdure/`, which says whose it is. By the labels a new session
 * never gets an old one's folder, checkpoints of the folder around leave them out, and only they are removed.
 */
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, realpath, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { type SessionRecord, type SessionSpec, sourceOf, type WorkspaceSource } from '../contract/transcript.js';
import { messageOf } from '../policy/text.js';
import { StoreError } from '../store/errors.js';
import type { Store } from '../store/store.js';
import { createFile, namesIn, readSmallFile, replaceFile } from '../system/atomic-file.js';
import { contains, destinationOf, fileNameFor } from '../system/paths.js';
import type { Installation, Site } from './site.js';

/** The folder that holds them all, in a worker's first root or in its home. */
export const WORKSPACES = 'workspaces';
export const LABELS = '.perdure';
/** Deleted with the session, so it tells a session from others of its id: earlier, or in another namespace or store. */
const TOKEN_KEY = 'workspace/token';

const labelOf = (workspace: string): string => join(dirname(workspace), LABELS, basename(workspace));

/** The folder cannot be a workspace. No retry mends that. */
export class WorkspaceError extends Error {}

/** A relative path counts from the first root. `isOwn` says that Perdure made the folder for this session. */
export async function openFolder(site: Site, source: WorkspaceSource): Promise<{ path: string; isOwn: boolean }> {
  const { config, home, store, session } = site;
  const { roots } = config.worker;
  const wanted = source.kind === 'folder' ? resolve(roots[0] ?? '.', source.path) : await freshPath(site);
  if (source.kind !== 'folder') await mkdir(wanted, { recursive: true }).catch(refusing(wanted));
  const path = await realpath(wanted).catch(refusing(wanted));
  // A fork's copy of a user's folder lies in the home, since it must not land inside that folder.
  const allowed = [...roots, join(home, WORKSPACES, fileNameFor(session))];
  if (!allowed.some((folder) => contains(destinationOf(folder), path)))
    throw new WorkspaceError(`${wanted} is outside the worker's roots (${roots.join(', ')}). Add it with --root.`);
  if (!(await stat(path)).isDirectory()) throw new WorkspaceError(`${wanted} is not a folder.`);

  const parent = parentOfFresh(site);
  const isOwn =
    contains(parent, path) &&
    ((await isLabelledFor(store, session, path)) ?? path === join(parent, fileNameFor(session)));
  return { path, isOwn };
}

/** Where the session's fresh workspace is or would be. No other session has had that folder. It is not made yet. */
export function freshPath(site: Site): Promise<string> {
  const parent = parentOfFresh(site);
  return claimWorkspace(site.store, site.parent ?? site.session, parent).catch(refusing(parent));
}

/** For hooks that must run though their session has no workspace to be had. They can harm nothing there. */
export async function inEmptyFolder(work: (path: string) => Promise<void>): Promise<void> {
  const path = await mkdtemp(join(tmpdir(), 'perdure-job-'));
  await work(path).finally(() => rm(path, { recursive: true, force: true }));
}

export interface OwnWorkspace {
  session: string;
  path: string;
  /** False if it is on another machine. */
  isHere: boolean;
}

/** The workspace that Perdure made for the session, if it did. Ask before the session is deleted. */
export async function ownWorkspaceOf(store: Store, record: SessionRecord): Promise<OwnWorkspace | undefined> {
  const { id: session, workspace: path = '', hostQueue, profile } = record;
  // A subagent or a fork may work in the folder of another session.
  if (basename(dirname(path)) !== WORKSPACES || !basename(path).startsWith(fileNameFor(session))) return undefined;
  const isLabelled = await isLabelledFor(store, session, path);
  const spec = profile && (await store.getValue<SessionSpec>(session, profile));
  const wasMade = spec && sourceOf(spec).kind !== 'folder';
  const isOwn = isLabelled ?? (basename(path) === fileNameFor(session) && wasMade);
  if (isOwn && existsSync(path)) return { session, path, isHere: true };
  return hostQueue && wasMade ? { session, path, isHere: false } : undefined;
}

export async function removeWorkspace(path: string): Promise<void> {
  await rm(path, { recursive: true, force: true, maxRetries: 3 });
  await rm(labelOf(path), { force: true });
}

/** Picks the session's folder in `parent`, the same each time, and labels it. It is named after the session if it can be. */
async function claimWorkspace(store: Store, session: string, parent: string): Promise<string> {
  const token = await tokenOf(store, session);
  const plain = join(parent, fileNameFor(session));
  const other = `${plain}~${token}`;
  await mkdir(join(parent, LABELS), { recursive: true });
  if ((await readSmallFile(labelOf(other))) === token) return other;
  if ((await namesIn(plain)).length === 0) await createFile(labelOf(plain), token, { mode: 'usual' });
  if ((await readSmallFile(labelOf(plain))) === token) return plain;
  await labelWorkspace(store, session, other);
  return other;
}

export async function labelWorkspace(store: Store, session: string, workspace: string): Promise<void> {
  await mkdir(dirname(labelOf(workspace)), { recursive: true });
  await replaceFile(labelOf(workspace), await tokenOf(store, session), { mode: 'usual' });
}

/** Labels the workspaces within `folder` that release 0.2.0 made, so that an undo there leaves them alone. */
export async function labelOldWorkspaces(installation: Installation, folder: string): Promise<void> {
  const { store } = installation;
  const unlabelled = new Set<string>();
  // A client that undoes by itself may have other roots than the worker had.
  for (const parent of [join(folder, WORKSPACES), parentOfFresh(installation)]) {
    for (const name of contains(folder, parent) ? await namesIn(parent) : [])
      if (name !== LABELS && !existsSync(labelOf(join(parent, name)))) unlabelled.add(join(parent, name));
  }
  for (const record of unlabelled.size > 0 ? await store.listSessions() : []) {
    const own = unlabelled.has(record.workspace ?? '') && (await ownWorkspaceOf(store, record));
    if (own) await labelWorkspace(store, own.session, own.path);
  }
}

/** Undefined if the folder has no label here: it is a user's, on another machine, or was made by release 0.2.0 or earlier. */
async function isLabelledFor(store: Store, session: string, workspace: string): Promise<boolean | undefined> {
  const label = await readSmallFile(labelOf(workspace));
  return label === undefined ? undefined : label === (await store.getValue<string>(session, TOKEN_KEY));
}

async function tokenOf(store: Store, session: string): Promise<string> {
  return (await store.putOnce(session, TOKEN_KEY, randomBytes(4).toString('hex'))).value;
}

function parentOfFresh({ config }: Installation): string {
  return destinationOf(join(config.worker.roots[0] ?? '.', WORKSPACES));
}

function refusing(path: string): (error: unknown) => never {
  return (error) => {
    if (error instanceof StoreError) throw error;
    throw new WorkspaceError(`the worker cannot use ${path} (${messageOf(error)}).`);
  };
}
