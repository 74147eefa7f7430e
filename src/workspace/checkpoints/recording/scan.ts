/** Finding the paths that may differ from an index, and refusing a folder that has too many. No file is stored here. */
import { writeFileSync } from 'node:fs';
import { opendir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Ignore } from 'ignore';
import { GitError, nulTerminated } from '../git/git.js';
import { type BytePath, onDisk, parentsOf, statOf, toBytePath } from '../git/paths.js';
import { type Repository, scratchPath } from '../git/repository.js';
import { paced } from '../pace.js';
import { TooLargeError } from '../types.js';
import { type IgnoreRules, matcherFor, patternsIn } from './ignore-rules.js';

const EMPTY_BLOB = 'e69de29bb2d1d6434b8b29ae775ad8c2e48c5391';
const PLACEHOLDER = '.perdure-placeholder.tmp';

export interface ScanRequest {
  workTree: string;
  index: string;
  rules: IgnoreRules;
}

export interface Scan {
  /** In the index, and touched or gone since. */
  stale: BytePath[];
  /** Not in the index, and not ignored. */
  untracked: BytePath[];
  ignored: BytePath[];
  /** Folders that turned out to be repositories of their own. */
  nested: BytePath[];
}

/**
 * Git does not enter a nested repository unless the index has a file in it. Each one is therefore given a placeholder
 * and the listing is repeated. The placeholders are among the `stale`, and go the way of any file that is gone.
 */
export async function scan(repository: Repository, { workTree, index, rules }: ScanRequest): Promise<Scan> {
  const { git } = repository;
  const others = ['ls-files', '-z', '--others', ...exclusions(repository, rules)];
  const list = (): Promise<[BytePath[], BytePath[]]> =>
    Promise.all([
      git.fields(others, { workTree, index }),
      git.fields([...others, '--ignored', '--directory'], { workTree, index }),
    ]);

  let [stale, [untracked, ignored]] = await Promise.all([
    git.fields(['diff-files', '-z', '--name-only'], { workTree, index }),
    list(),
  ]);
  const nested: BytePath[] = [];
  let closed = untracked.filter(isFolder);
  // A repository that has taken the place of a file is not listed at all.
  for await (const path of paced(stale)) if (statOf(workTree, `${path}/.git`)) closed.push(`${path}/`);
  while (closed.length > 0) {
    const placeholders = closed.map((folder) => `${folder}${PLACEHOLDER}`);
    const input = nulTerminated(placeholders.map((path) => `100644 ${EMPTY_BLOB}\t${path}`));
    await git.run(['update-index', '-z', '--index-info'], { workTree, index, input });
    stale = stale.concat(placeholders);
    nested.push(...closed);
    [untracked, ignored] = await list();
    closed = untracked.filter((path) => isFolder(path) && !nested.includes(path));
  }
  return { stale, untracked, ignored: withoutParents(ignored), nested };
}

/** A file that the user's repository tracks is not ignored, even where a rule matches it. */
export async function trackedDespiteRules(
  repository: Repository,
  workspace: string,
  rules: IgnoreRules,
): Promise<BytePath[]> {
  if (!rules.userRepository) return [];
  const { top, gitFolder } = rules.userRepository;
  const options = { workTree: top, folder: workspace, index: join(gitFolder, 'index') };
  const command = ['ls-files', '-z', '--cached', '--ignored', '--exclude-per-directory=.gitignore'];
  try {
    return await repository.git.fields(command, options);
  } catch (error) {
    // A split or sparse index cannot be read without the rest of its repository. The rules alone decide then.
    if (error instanceof GitError) return [];
    throw error;
  }
}

function exclusions(repository: Repository, { reserved, inherited }: IgnoreRules): string[] {
  const flags = ['--exclude-per-directory=.gitignore', ...reserved.map((pattern) => `--exclude=${pattern}`)];
  if (inherited.length === 0) return flags;
  const file = scratchPath(repository);
  writeFileSync(file, `${inherited.join('\n')}\n`, 'latin1');
  return [...flags, `--exclude-from=${file}`];
}

/** Git lists a folder that happens to hold only ignored files as well as the files. The folder is not ignored. */
function withoutParents(ignored: BytePath[]): BytePath[] {
  const parents = new Set(ignored.flatMap(parentsOf));
  return ignored.filter((path) => !(isFolder(path) && parents.has(path.slice(0, -1))));
}

function isFolder(path: BytePath): boolean {
  return path.endsWith('/');
}

/** The rules of one ignore file, and the folder that they count from. */
interface Layer {
  folder: BytePath;
  matcher: Ignore;
}

/**
 * Git walks a whole folder before it prints the first name, which in a home folder takes minutes. This walk stops at the
 * limit, so its time follows the limit and not the folder.
 */
export async function refuseIfHuge(workspace: string, rules: IgnoreRules, maxFiles: number): Promise<void> {
  let files = 0;

  async function walk(folder: BytePath, outer: Layer[]): Promise<void> {
    const patterns = await patternsIn(onDisk(workspace, `${folder}.gitignore`));
    const layers = patterns.length > 0 ? [{ folder, matcher: matcherFor(patterns) }, ...outer] : outer;
    // Git passes over a folder that it cannot read, too.
    const entries = await opendir(onDisk(workspace, folder), { encoding: 'latin1', bufferSize: 512 }).catch(() => []);
    for await (const entry of paced(entries)) {
      const path = `${folder}${entry.name}${entry.isDirectory() ? '/' : ''}`;
      if (entry.name === '.git' || isIgnored(path, layers)) continue;
      if (entry.isDirectory()) await walk(path, layers);
      else if (++files > maxFiles) throw new TooLargeError(`${maxFiles} files`);
    }
  }

  await walk('', [{ folder: '', matcher: matcherFor([...rules.inherited, ...rules.reserved.map(toBytePath)]) }]);
}

/** The innermost file that has a word to say decides. */
function isIgnored(path: BytePath, layers: Layer[]): boolean {
  for (const { folder, matcher } of layers) {
    const { ignored, unignored } = matcher.test(path.slice(folder.length));
    if (ignored || unignored) return ignored;
  }
  return false;
}
