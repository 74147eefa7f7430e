/** Turning the workspace into a git tree, at a cost that follows what has changed. */
import { accessSync, constants, type Stats } from 'node:fs';
import { type Details, NOTHING, type Snapshot, usualPermissionsOf } from '../checkpoint.js';
import { type Git, type GitOptions, nulTerminated } from '../git/git.js';
import { FEWEST_IN_A_PACK } from '../git/packs.js';
import { type BytePath, hasFalseParent, onDisk, statOf } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { type CheckpointSettings, type Scope, TooLargeError, UnavailableError } from '../types.js';
import { ignoreRulesFor } from './ignore-rules.js';
import { draftIndex, forgetIndex, keepIndex } from './index-cache.js';
import { paced } from './pace.js';
import { scan, trackedDespiteRules } from './scan.js';
import { refuseIfHuge } from './survey.js';

/** Git's one second, and as much again for file systems whose clock is coarse. */
const RECENT_MS = 2000;
/** The time that git takes to write one pack grows with the square of the number of files. */
const MOST_IN_A_PACK = 10_000;

/** A workspace, and all that decides which of its files are recorded. */
export interface Source {
  scope: Scope;
  home: string;
  settings: CheckpointSettings;
}

interface SnapshotOptions {
  /** Lists the ignored files anew, and asks the user's repository what it tracks. */
  thorough: boolean;
  /** Recorded even if a rule ignores them. */
  including?: BytePath[];
}

interface Inspection {
  /** The files to store, with their permission bits. A link has none. */
  present: Map<BytePath, number | undefined>;
  gone: BytePath[];
  oversized: BytePath[];
  recent: BytePath[];
}

/** A file that `previous` holds stays in, as a tracked file does in git, even if a rule has come to ignore it. */
export async function takeSnapshot(
  repository: Repository,
  source: Source,
  previous: Snapshot | undefined,
  options: SnapshotOptions,
): Promise<Snapshot> {
  try {
    return await attempt(repository, source, previous, options);
  } catch (error) {
    if (error instanceof UnavailableError) throw error;
    // A file may have changed while git read it, or a power cut may have damaged the cache.
    forgetIndex(repository);
    return attempt(repository, source, previous, options);
  }
}

async function attempt(
  repository: Repository,
  source: Source,
  previous: Snapshot | undefined,
  { thorough, including = [] }: SnapshotOptions,
): Promise<Snapshot> {
  const { workspace, portable } = source.scope;
  const before = previous ?? NOTHING;
  const rules = await ignoreRulesFor(source.scope, source.home);
  const { index, recent } = await draftIndex(repository, workspace, before);
  if (!previous) await refuseIfHuge(workspace, rules, source.settings.maxFiles);

  const [found, tracked] = await Promise.all([
    // A portable workspace may be lost after any step, and the model must then hear which files were ignored.
    scan(repository, { workTree: workspace, index, rules, listIgnored: thorough || portable }),
    thorough ? trackedDespiteRules(repository, workspace, rules) : [],
  ]);
  const known = [...found.stale, ...recent, ...tracked, ...including, ...before.details.oversized];
  const files = await inspect(source, new Set(known), found.untracked);
  const changed = files.present.size + files.gone.length > 0;
  const tree = changed ? await writeTree(repository.git, files, { workTree: workspace, index }) : before.tree;

  const usualPermissions = previous?.details.usualPermissions ?? commonestPermissions(files);
  const repositories = new Set(['.git', ...before.details.repositories, ...found.nested.map((top) => `${top}.git`)]);
  const details: Details = {
    usualPermissions,
    otherPermissions: otherPermissions(before.details, usualPermissions, files),
    ignored: (found.ignored ?? before.details.ignored).filter((path) => !files.present.has(path)),
    oversized: files.oversized.sort(),
    repositories: [...repositories].filter((path) => statOf(workspace, path)),
  };
  await keepIndex(repository, workspace, { tree, details }, { index, recent: files.recent });
  return { tree, details };
}

async function inspect({ scope, settings }: Source, known: Set<BytePath>, untracked: BytePath[]): Promise<Inspection> {
  const { workspace } = scope;
  if (untracked.length > settings.maxFiles) throw new TooLargeError(`${settings.maxFiles} files`);
  const files: Inspection = { present: new Map(), gone: [], oversized: [], recent: [] };
  const recentSince = Date.now() - RECENT_MS;
  let newBytes = 0;
  for await (const path of paced([...known, ...untracked.filter((path) => !known.has(path))])) {
    // Git has just walked to an untracked path, so only a known one can lie beyond a link.
    const stats = known.has(path) && hasFalseParent(workspace, path) ? undefined : statOf(workspace, path);
    if (!stats?.isFile() && !stats?.isSymbolicLink()) {
      files.gone.push(path);
    } else if (stats.isFile() && (stats.size > settings.maxFileBytes || !isReadable(workspace, path, stats))) {
      files.gone.push(path);
      files.oversized.push(path);
    } else {
      files.present.set(path, stats.isFile() ? stats.mode & 0o777 : undefined);
      if (stats.ctimeMs > recentSince) files.recent.push(path);
      if (!known.has(path)) newBytes += stats.size;
      if (newBytes > settings.maxBytes) throw new TooLargeError(`${settings.maxBytes} bytes`);
    }
  }
  return files;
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

function commonestPermissions({ present }: Inspection): number {
  const counts = new Map([[NOTHING.details.usualPermissions, 0]]);
  for (const bits of present.values()) if (bits && !(bits & 0o111)) counts.set(bits, (counts.get(bits) ?? 0) + 1);
  return [...counts].reduce((best, next) => (next[1] > best[1] ? next : best))[0];
}

function otherPermissions(before: Details, usual: number, { present, gone }: Inspection): [BytePath, number][] {
  const others = new Map(before.otherPermissions);
  for (const path of gone) others.delete(path);
  for (const [path, bits] of present) {
    if (bits === undefined || bits === usualPermissionsOf(usual, (bits & 0o100) !== 0)) others.delete(path);
    else others.set(path, bits);
  }
  return [...others];
}
