/**
 * The rules that git does not find by itself, since it sees the workspace as the top of a repository of ours: those of
 * the user's repository around it, and Perdure's own. The user's repository is only ever read.
 */
import { readFile, stat } from 'node:fs/promises';
import { dirname, join, relative, resolve, sep } from 'node:path';
import ignore, { type Ignore } from 'ignore';
import { contains, destinationOf } from '../../host/paths.js';
import { toBytePath } from '../git/paths.js';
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

export async function ignoreRulesFor({ workspace, portable }: Scope, home: string): Promise<IgnoreRules> {
  const reserved = ['**/.perdure/attachments', '**/.perdure/commands', '.perdure-*.tmp'];
  const realHome = destinationOf(home);
  if (realHome === workspace) throw new UnavailableError("the workspace is Perdure's own home");
  if (contains(workspace, realHome)) reserved.push(`/${relative(workspace, realHome).replace(/[\\*?[ ]/g, '\\$&')}`);

  const userRepository = await findRepository(workspace);
  // What surrounds a portable workspace differs from host to host.
  if (!userRepository || (portable && userRepository.top !== workspace)) return { reserved, inherited: [] };
  const inherited = await inheritedRules(userRepository, workspace);
  return inherited ? { reserved, inherited, userRepository } : { reserved, inherited: [] };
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
