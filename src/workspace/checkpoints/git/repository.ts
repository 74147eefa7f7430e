/**
 * A session's private folder: a bare git repository, with the journal and scratch files beside git's own.
 *
 * Invariant: a folder that has `owner.json` is complete. That file is written last and removed first, so whoever finds
 * a folder without it, after a crash in either direction, empties it and starts again.
 *
 * All work happens under one lock, which a killed holder gives up at once. Git's own lock files cannot go stale: no
 * ref is ever written, and each index has a name that is used once. Nothing collects garbage, so objects need no refs.
 */
import { createHash, randomUUID } from 'node:crypto';
import { mkdir, rm } from 'node:fs/promises';
import { hostname } from 'node:os';
import { basename, dirname, join, relative, resolve } from 'node:path';
import type { Environment } from '../../../secrets/index.js';
import type { Store } from '../../../store/store.js';
import { namesIn, readSmallFile, replaceFile } from '../../../system/atomic-file.js';
import { withLock } from '../../../system/lock.js';
import type { Scope } from '../types.js';
import { Git } from './git.js';

const IDENTITY_KEY = 'checkpoints/identity';

const CONFIG = `[core]
  repositoryFormatVersion = 0
  fileMode = true
  symlinks = true
  # These refuse names that are harmless on other file systems, such as git~1.
  protectNTFS = false
  protectHFS = false
  compression = 1
  fsync = objects
[index]
  version = 4
[splitIndex]
  # Only the newest index is kept. One that a crash has robbed of its shared part is rebuilt.
  sharedIndexExpire = now
`;

/** This file outranks every `.gitattributes`, so nothing is converted, and content alone says what is binary. */
const ATTRIBUTES = '* -text -eol -filter -ident -working-tree-encoding !diff !merge\n';

/** Kept in the store, and so deleted with the session. It tells a session from an earlier one of the same id. */
export interface Identity {
  id: string;
  /** Where the first checkpoint was taken. */
  host: string;
  portable: boolean;
  /** The step before which it was taken. Release 0.2.0 kept none. */
  began?: number;
}

interface Owner {
  session: string;
  identity: string;
  storeName?: string;
  /** Tells this folder from the session's folders on other hosts. */
  writer: string;
}

export interface Repository {
  folder: string;
  git: Git;
  store: Store;
  session: string;
  portable: boolean;
  writer: string;
}

export interface Location {
  folder: string;
  session: string;
  store: Store;
  storeName?: string;
  env: Environment;
}

export const objectsOf = (folder: string): string => join(folder, 'objects');
const alternatesOf = (folder: string): string => join(folder, 'objects', 'info', 'alternates');
const poolsBeside = (folder: string): string => resolve(folder, '..', '..', '.pools');

export function identityOf(store: Store, session: string): Promise<Identity | undefined> {
  return store.getValue<Identity>(session, IDENTITY_KEY);
}

export async function ensureIdentity(store: Store, { session, portable }: Scope, began?: number): Promise<Identity> {
  const known = await identityOf(store, session);
  return (
    known ?? (await store.putOnce(session, IDENTITY_KEY, { id: randomUUID(), host: hostname(), portable, began })).value
  );
}

export async function ownerOf(folder: string): Promise<Owner | undefined> {
  const text = await readSmallFile(join(folder, 'owner.json'));
  return text === undefined ? undefined : JSON.parse(text);
}

/** Gives `work` the repository to itself, and creates it first if need be. */
export function withRepository<T>(
  { folder, session, store, storeName, env }: Location,
  { id, portable }: Identity,
  work: (repository: Repository) => Promise<T>,
): Promise<T> {
  return withLock(join(folder, 'lock'), async () => {
    const owner = await ownerOf(folder);
    const { writer } = owner?.identity === id ? owner : await create(folder, { session, identity: id, storeName });
    await removeAllIn(join(folder, 'scratch'));
    return work({ folder, git: new Git(folder, env), store, session, portable, writer });
  });
}

/** A path that nothing has used. What is left there is removed when the repository is next opened. */
export function scratchPath({ folder }: Repository): string {
  return join(folder, 'scratch', randomUUID());
}

export async function removeRepository(folder: string): Promise<void> {
  if ((await namesIn(folder)).length === 0) return;
  await withLock(join(folder, 'lock'), () => empty(folder));
  await rm(folder, { recursive: true, force: true, maxRetries: 3 });
}

/** Lets the repository see what other sessions found in the workspace. Each month has a new pool, so old ones can go. */
export async function joinPool({ folder }: Repository, workspace: string): Promise<void> {
  if (await poolOf(folder)) return;
  const terms = JSON.stringify([basename(dirname(folder)), workspace, new Date().toISOString().slice(0, 7)]);
  const pool = join(poolsBeside(folder), createHash('sha256').update(terms).digest('hex').slice(0, 32));
  await withLock(join(poolsBeside(folder), 'lock'), async () => {
    for (const path of [objectsOf(pool), join(pool, 'users'), dirname(alternatesOf(folder))])
      await mkdir(path, { recursive: true, mode: 0o700 });
    await replaceFile(join(pool, 'users', basename(folder)), '');
    await replaceFile(alternatesOf(folder), `${relative(objectsOf(folder), objectsOf(pool))}\n`);
  });
}

export async function poolOf(folder: string): Promise<string | undefined> {
  const alternate = await readSmallFile(alternatesOf(folder));
  return alternate && resolve(objectsOf(folder), alternate.trim(), '..');
}

async function leavePool(folder: string): Promise<void> {
  const pool = await poolOf(folder);
  if (!pool) return;
  await withLock(join(poolsBeside(folder), 'lock'), async () => {
    await rm(join(pool, 'users', basename(folder)), { force: true });
    if ((await namesIn(join(pool, 'users'))).length === 0) await rm(pool, { recursive: true, force: true });
  });
}

async function create(folder: string, whose: Omit<Owner, 'writer'>): Promise<Owner> {
  await empty(folder);
  for (const name of ['objects', 'refs', 'info', 'journal', 'scratch']) await mkdir(join(folder, name), 0o700);
  await replaceFile(join(folder, 'HEAD'), 'ref: refs/heads/unused\n');
  await replaceFile(join(folder, 'config'), CONFIG);
  await replaceFile(join(folder, 'info', 'attributes'), ATTRIBUTES);
  const owner = { ...whose, writer: randomUUID() };
  await replaceFile(join(folder, 'owner.json'), JSON.stringify(owner));
  return owner;
}

async function empty(folder: string): Promise<void> {
  await rm(join(folder, 'owner.json'), { force: true });
  await leavePool(folder);
  await removeAllIn(folder, 'lock');
}

async function removeAllIn(folder: string, except?: string): Promise<void> {
  const paths = (await namesIn(folder)).map((name) => join(folder, name));
  for (const path of paths) if (basename(path) !== except) await rm(path, { recursive: true, force: true });
}
