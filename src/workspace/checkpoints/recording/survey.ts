/**
 * Refusing a huge folder quickly. Git walks a whole folder before it prints the first name, which in a home folder
 * takes minutes. This walk stops at the limit, so its time follows the limit and not the folder.
 */
import { opendir } from 'node:fs/promises';
import type { Ignore } from 'ignore';
import { type BytePath, onDisk, toBytePath } from '../git/paths.js';
import { TooLargeError } from '../types.js';
import { type IgnoreRules, matcherFor, patternsIn } from './ignore-rules.js';
import { paced } from './pace.js';

/** The rules of one ignore file, and the folder that they count from. */
interface Layer {
  folder: BytePath;
  matcher: Ignore;
}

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
