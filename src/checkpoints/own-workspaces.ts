/**
 * The workspaces that Perdure made. Each has a label beside it, in `.perdure/`, which says whose it is. By the labels a
 * new session never gets an old one's folder, checkpoints of the folder around leave them out, and only they are removed.
 */
import { randomBytes } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { createFile, namesIn, readSmallFile, replaceFile } from '../host/atomic-file.js';
import { fileNameFor } from '../host/file-name.js';
import type { Store } from '../store/store.js';

/** The folder that holds them, in a worker's first root or in its home. */
export const WORKSPACES = 'workspaces';
export const LABELS = '.perdure';
/** Deleted with the session, so it tells a session from others of its id: earlier, or in another namespace or store. */
const TOKEN_KEY = 'workspace/token';

const labelOf = (workspace: string): string => join(dirname(workspace), LABELS, basename(workspace));

/** Picks the session's folder in `parent`, the same each time, and labels it. It is named after the session if it can be. */
export async function claimWorkspace(store: Store, session: string, parent: string): Promise<string> {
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

/** Undefined if the folder has no label here: it is a user's, on another machine, or was made by release 0.2.0 or earlier. */
export async function isLabelledFor(store: Store, session: string, workspace: string): Promise<boolean | undefined> {
  const label = await readSmallFile(labelOf(workspace));
  return label === undefined ? undefined : label === (await store.getValue<string>(session, TOKEN_KEY));
}

export async function removeWorkspace(workspace: string): Promise<void> {
  await rm(workspace, { recursive: true, force: true, maxRetries: 3 });
  await rm(labelOf(workspace), { force: true });
}

async function tokenOf(store: Store, session: string): Promise<string> {
  return (await store.putOnce(session, TOKEN_KEY, randomBytes(4).toString('hex'))).value;
}
