/** Turning the workspace into a git tree, at a cost that follows what has changed. */
import { accessSync, constants, type Stats } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Details, NOTHING, type Snapshot, type UnrecordedChange, usualPermissionsOf } from '../checkpoint.js';
import { type Git, type GitOptions, nulTerminated } from '../git/git.js';
import { FEWEST_IN_A_PACK, keepingNothingOnFailure, requireRoom } from '../git/objects.js';
import { type BytePath, hasFalseParent, onDisk, parentsOf, statOf, toBytePath } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { paced } from '../pace.js';
import { type CheckpointSettings, NoRoomError, TooLargeError, UnavailableError } from '../types.js';
import { ignoreRulesFor, matcherFor, othersPaths, type Surroundings } from './ignore-rules.js';
import { draftIndex, forgetIndex, keepIndex } from './index-cache.js';
import { refuseIfHuge, scan, trackedDespiteRules } from './scan.js';
import { type Inventory, takeInventory, unrecordedChanges } from './unrecorded.js';

/** Git's one second, and as much again for file systems whose clock is coarse. */
const RECENT_MS = 2000;
/** The time that git takes to write one pack grows with the square of the number of files. */
const MOST_IN_A_PACK = 10_000;
const RETRY_DELAYS_MS = [0, 100, 300];
/** The kernel stamps files by a clock that may be this far behind. */
const CLOCK_TICK_MS = 12;

/** A workspace, and all that decides which of its files are recorded. */
export interface Source extends Surroundings {
  settings: CheckpointSettings;
}

/** A snapshot, and what else was seen while it was taken. */
export interface Findings extends Snapshot {
  inventory: Inventory;
  unrecorded: UnrecordedChange[];
  /** Files that are new or touched, and yet were made and last written before the snapshot before. */
  old: BytePath[];
  /** No change since the snapshot before has an earlier time. It is 0 if that is not known. */
  since: number;
}

interface SnapshotOptions {
  /** Asks the user's repository what it tracks. */
  thorough: boolean;
  /** Recorded even if a rule ignores them. */
  including?: BytePath[];
  /** Files that were written after this time are left out, as unreadable. */
  stillSince?: number;
}

interface Inspection {
  /** The files to store. */
  present: Map<BytePath, Stats>;
  gone: BytePath[];
  oversized: BytePath[];
}

/** A file that `previous` holds stays in, as a tracked file does in git, even if a rule has come to ignore it. */
export async function takeSnapshot(
  repository: Repository,
  source: Source,
  previous: Snapshot | undefined,
  options: SnapshotOptions,
): Promise<Findings> {
  const began = Date.now();
  for (let tries = 0; ; tries++) {
    const delay = RETRY_DELAYS_MS[tries];
    // At the last try, one file that is rewritten without pause must not cost the whole checkpoint.
    const terms = { ...options, stillSince: delay === undefined ? began : undefined };
    try {
      return await keepingNothingOnFailure(repository, () => attempt(repository, source, previous, terms));
    } catch (error) {
      if (error instanceof UnavailableError || error instanceof NoRoomError) throw error;
      // A file may have changed while git read it, or a power cut may have damaged the cache.
      forgetIndex(repository);
      if (delay === undefined) throw error;
      await sleep(delay);
    }
  }
}

async function attempt(
  repository: Repository,
  source: Source,
  previous: Snapshot | undefined,
  { thorough, including = [], stillSince }: SnapshotOptions,
): Promise<Findings> {
  const { workspace } = source.scope;
  const before = previous ?? NOTHING;
  const rules = await ignoreRulesFor(source);
  const { index, recent, scannedAt = 0 } = await draftIndex(repository, workspace, before);
  if (!previous) await refuseIfHuge(workspace, rules, source.settings.maxFiles);

  const [found, tracked] = await Promise.all([
    scan(repository, { workTree: workspace, index, rules }),
    thorough ? trackedDespiteRules(repository, workspace, rules) : [],
  ]);
  // Asked after the scan, since a workspace may have been made during it.
  const isOthers = await othersPaths(source);
  const reserved = matcherFor(rules.reserved.map(toBytePath));
  const isReserved = (path: BytePath): boolean => isOthers(path) || reserved.ignores(path);

  const recentSince = Date.now() - RECENT_MS;
  const known = [...found.stale, ...recent, ...tracked, ...including, ...before.details.oversized];
  const untracked = found.untracked.filter((path) => !isOthers(path));
  const files = await inspect(source, new Set(known), untracked, stillSince);
  const where = (test: (stats: Stats) => boolean, paths = [...files.present.keys()]): BytePath[] =>
    paths.filter((path) => {
      const stats = files.present.get(path);
      return stats !== undefined && test(stats);
    });
  const touched = [...found.stale, ...untracked];
  requireRoom(
    repository,
    touched.reduce((bytes, path) => bytes + (files.present.get(path)?.size ?? 0), 0),
  );
  const changed = files.present.size + files.gone.length > 0;
  const tree = changed ? await writeTree(repository.git, files, { workTree: workspace, index }) : before.tree;

  const usualPermissions = previous?.details.usualPermissions ?? commonestPermissions(files);
  const repositories = new Set(['.git', ...before.details.repositories, ...found.nested.map((top) => `${top}.git`)]);
  const details: Details = {
    usualPermissions,
    otherPermissions: otherPermissions(before.details, usualPermissions, files).sort(),
    ignored: found.ignored.filter((path) => !files.present.has(path) && !isReserved(path)).sort(),
    oversized: files.oversized.sort(),
    repositories: [...repositories].filter((path) => statOf(workspace, path) && !isOthers(path)).sort(),
    folders: await folderPermissions(workspace, before.details, files),
  };
  const inventory = await takeInventory(workspace, details, isReserved);
  const since = Math.max(0, scannedAt - CLOCK_TICK_MS);
  const unrecorded = await unrecordedChanges(repository, workspace, inventory, since);
  const isOld = ({ birthtimeMs, mtimeMs, nlink }: Stats): boolean =>
    nlink === 1 && Math.max(birthtimeMs, mtimeMs) < since;
  const draft = { index, recent: where(({ ctimeMs }) => ctimeMs > recentSince) };
  await keepIndex(repository, workspace, { tree, details }, draft);
  // A move touches a file or a folder above it. If nothing was, the file system's clock is behind ours.
  const old = where(isOld, touched).filter((path) => lastTouched(workspace, path) >= since);
  return { tree, details, inventory, unrecorded, old, since };
}

function lastTouched(workspace: string, path: BytePath): number {
  return Math.max(...['', ...parentsOf(path), path].map((one) => statOf(workspace, one)?.ctimeMs ?? 0));
}

async function inspect(
  { scope: { workspace }, settings }: Source,
  known: Set<BytePath>,
  untracked: BytePath[],
  stillSince = Infinity,
): Promise<Inspection> {
  if (untracked.length > settings.maxFiles) throw new TooLargeError(`${settings.maxFiles} files`);
  const files: Inspection = { present: new Map(), gone: [], oversized: [] };
  let newBytes = 0;
  for await (const path of paced([...known, ...untracked.filter((path) => !known.has(path))])) {
    // Git has just walked to an untracked path, so only a known one can lie beyond a link.
    const stats = known.has(path) && hasFalseParent(workspace, path) ? undefined : statOf(workspace, path);
    if (!stats?.isFile() && !stats?.isSymbolicLink()) {
      files.gone.push(path);
    } else if (
      stats.isFile() &&
      (stats.size > settings.maxFileBytes || stats.ctimeMs > stillSince || !isReadable(workspace, path, stats))
    ) {
      files.gone.push(path);
      files.oversized.push(path);
    } else {
      files.present.set(path, stats);
      if (!known.has(path)) newBytes += stats.size;
      if (newBytes > settings.maxBytes) throw new TooLargeError(`${settings.maxBytes} bytes`);
    }
  }
  return files;
}

/** Git sees no `chmod` of a folder, so all are looked at. */
async function folderPermissions(workspace: string, before: Details, files: Inspection): Promise<[BytePath, number][]> {
  const folders = new Set(before.folders?.map(([path]) => path));
  for await (const path of paced(files.present.keys())) for (const parent of parentsOf(path)) folders.add(parent);
  const permissions: [BytePath, number][] = [];
  for await (const path of paced(folders)) {
    const stats = statOf(workspace, path);
    if (stats?.isDirectory()) permissions.push([path, stats.mode & 0o7777]);
  }
  return permissions.sort();
}

function isReadable(workspace: string, path: BytePath, { mode, uid }: Stats): boolean {
  if (mode & 0o400 && uid === process.getuid?.()) return true;
  try {
    accessSync(onDisk(workspace, path), constants.R_OK);
    return true;
  } catch {
    return false;
  }
}

async function writeTree(git: Git, { present, gone }: Inspection, where: GitOptions): Promise<string> {
  const update = (flags: string[], paths: BytePath[], config?: string[]): Promise<string> =>
    git.run(['update-index', ...flags, '-z', '--stdin'], { ...where, input: nulTerminated(paths), config });
  if (gone.length > 0) await update(['--force-remove'], gone);

  const paths = [...present.keys()];
  // Many files go straight into a pack, with one sync for all. An older git would make a pack for each.
  const inBulk = paths.length >= FEWEST_IN_A_PACK && (await git.isAtLeast(2, 37));
  const config = inBulk ? ['core.bigFileThreshold=0', 'core.fsyncMethod=batch'] : [];
  // Until the index is written in a later second than a file, git reads that file at every scan.
  const flags = ['--add', '--remove', '--replace', '--force-write-index'];
  // Once split, a large index costs only its changed entries to write again.
  if (inBulk) flags.push('--split-index');
  for (let start = 0; start < paths.length; start += MOST_IN_A_PACK) {
    await update(flags, paths.slice(start, start + MOST_IN_A_PACK), config);
  }
  return git.run(['write-tree', '--missing-ok'], { ...where, config });
}

/** A link has none. */
function permissionsOf(stats: Stats): number | undefined {
  return stats.isFile() ? stats.mode & 0o777 : undefined;
}

function commonestPermissions({ present }: Inspection): number {
  const counts = new Map([[NOTHING.details.usualPermissions, 0]]);
  for (const bits of [...present.values()].map(permissionsOf))
    if (bits && !(bits & 0o111)) counts.set(bits, (counts.get(bits) ?? 0) + 1);
  return [...counts].reduce((best, next) => (next[1] > best[1] ? next : best))[0];
}

function otherPermissions(before: Details, usual: number, { present, gone }: Inspection): [BytePath, number][] {
  const others = new Map(before.otherPermissions);
  for (const path of gone) others.delete(path);
  for (const [path, stats] of present) {
    const bits = permissionsOf(stats);
    if (bits === undefined || bits === usualPermissionsOf(usual, (bits & 0o100) !== 0)) others.delete(path);
    else others.set(path, bits);
  }
  return [...others];
}
