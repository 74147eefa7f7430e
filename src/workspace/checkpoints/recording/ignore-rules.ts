/**
 * The rules that git does not find by itself, since it sees the workspace as the top of a repository of ours: those of
 * the user's repository around it, and Perdure's own. The user's repository is only ever read.
 */
import { readFile, stat } from 'node:fs/promises';
import { dirname, join, relative, resolve, sep } from 'node:path';
import ignore, { type Ignore } from 'ignore';
import { namesIn } from '../../../system/atomic-file.js';
import { contains, destinationOf } from '../../../system/paths.js';
import { LABELS, WORKSPACES } from '../../source.js';
import { type BytePath, parentsOf, toBytePath } from '../git/paths.js';
import { type Scope, UnavailableError } from '../types.js';

export interface IgnoreRules {
  /** Perdure's own files. No `.gitignore` can bring them back in. */
  reserved: string[];
  /** From outside the workspace, rewritten to count from it. Weakest first, with one character for each byte. */
  inherited: string[];
  userRepository?: UserRepository;
}

interface UserRepository {
  top: string;
  gitFolder: string;
}

/** `root` is the worker's first root, where Perdure makes workspaces. */
export interface Surroundings {
  scope: Scope;
  home: string;
  root?: string;
}

export async function ignoreRulesFor(surroundings: Surroundings): Promise<IgnoreRules> {
  const { workspace, portable } = surroundings.scope;
  const reserved = ['**/.perdure/attachments', '**/.perdure/commands', `**/${WORKSPACES}/${LABELS}`, '.perdure-*.tmp'];
  const realHome = destinationOf(surroundings.home);
  if (realHome === workspace) throw new UnavailableError("the workspace is Perdure's own home");
  if (contains(workspace, realHome)) reserved.push(patternFor(relative(workspace, realHome)));
  // There may be too many of these for a command line.
  const others = [...(await workspacesWithin(surroundings))].map(patternFor);

  const userRepository = await findRepository(workspace);
  // What surrounds a portable workspace differs from host to host.
  const isOutside = !userRepository || (portable && userRepository.top !== workspace);
  const inherited = isOutside ? undefined : await inheritedRules(userRepository, workspace);
  return { reserved, inherited: [...(inherited ?? []), ...others], ...(inherited && { userRepository }) };
}

/** Tells the paths that belong to a workspace which Perdure made inside this one, for another session. */
export async function othersPaths(surroundings: Surroundings): Promise<(path: BytePath) => boolean> {
  const folders = await workspacesWithin(surroundings);
  return (path) => folders.size > 0 && parentsOf(`${path}.`).some((parent) => folders.has(parent));
}

async function workspacesWithin({ scope: { workspace }, root = workspace }: Surroundings): Promise<Set<BytePath>> {
  const folders = new Set<BytePath>();
  for (const top of new Set([workspace, destinationOf(root)])) {
    if (!contains(workspace, top)) continue;
    for (const name of await namesIn(join(top, WORKSPACES, LABELS)))
      folders.add(toBytePath(relative(workspace, join(top, WORKSPACES, name))));
  }
  return folders;
}

function patternFor(path: string): string {
  return `/${path.replace(/[\\*?[ ]/g, '\\$&')}`;
}

export function matcherFor(patterns: string[]): Ignore {
  return ignore({ ignorecase: false, allowRelativePaths: true }).add(patterns);
}

/** A file that is missing, unreadable or not a plain file has no patterns. */
export async function patternsIn(file: string | Buffer): Promise<string[]> {
  const lines = (await plainFile(file)).toString('latin1').replace(/^\xef\xbb\xbf/, '');
  return lines.split(/\r?\n/).filter((line) => line.trim() !== '' && !line.startsWith('#'));
}

async function findRepository(top: string): Promise<UserRepository | undefined> {
  const dotGit = join(top, '.git');
  if (!(await stat(dotGit).catch(() => undefined)))
    return dirname(top) === top ? undefined : findRepository(dirname(top));
  // In a linked work tree or a submodule, `.git` is a file that names the real folder.
  const named = /^gitdir: (.*)/.exec((await plainFile(dotGit)).toString())?.[1];
  return { top, gitFolder: named ? resolve(top, named) : dotGit };
}

/** Undefined if the repository ignores the workspace itself, which then is no part of it. */
async function inheritedRules({ top, gitFolder }: UserRepository, workspace: string): Promise<string[] | undefined> {
  const common = resolve(gitFolder, (await plainFile(join(gitFolder, 'commondir'))).toString().trim());
  let rules = await patternsIn(join(common, 'info', 'exclude'));
  let folder = top;
  for (const name of relative(top, workspace).split(sep).filter(Boolean)) {
    rules = rules.concat(await patternsIn(join(folder, '.gitignore')));
    if (matcherFor(rules).ignores(`${toBytePath(name)}/`)) return undefined;
    rules = rules.flatMap((rule) => seenFrom(toBytePath(name), rule));
    folder = join(folder, name);
  }
  return rules;
}

/** The rules that mean, inside the sub-folder `name`, what `rule` means outside it. */
function seenFrom(name: string, rule: string): string[] {
  const sign = rule.startsWith('!') ? '!' : '';
  const pattern = rule.slice(sign.length);
  // Without a slash before its end, a pattern holds at any depth.
  if (!/\/./.test(pattern.trimEnd())) return [rule];
  const [first = '', ...others] = pattern.replace(/^\//, '').split('/');
  const rest = `${sign}/${others.join('/')}`;
  const hasRest = others.join('') !== '';
  if (first === '**') return hasRest ? [rule, ...seenFrom(name, rest)] : [rule];
  return hasRest && matcherFor([`/${first}`]).ignores(name) ? [rest] : [];
}

async function plainFile(path: string | Buffer): Promise<Buffer> {
  try {
    // Reading a named pipe would never end.
    return (await stat(path)).isFile() ? await readFile(path) : Buffer.alloc(0);
  } catch {
    return Buffer.alloc(0);
  }
}
