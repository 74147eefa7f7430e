/** The files under `.claude/rules`. One with `paths` in its header is only for the files that those patterns cover. */
import { join, relative } from 'node:path';
import ignore from 'ignore';
import { contains } from '../../host/paths.js';
import { messageOf } from '../../policy/text.js';
import { listOf, readFrontMatter } from './front-matter.js';
import { markdownFiles } from './markdown-files.js';
import { readOwnText } from './own-text.js';

/** Each pair of braces multiplies the patterns. */
const MOST_PATTERNS = 200;

export interface RuleFile {
  path: string;
  body: string;
  /** They count from the folder that holds `.claude`. With none, the rule is for all of it. */
  patterns: string[];
}

export async function readRules(folder: string, root: string, warnings: string[]): Promise<RuleFile[]> {
  const rules: RuleFile[] = [];
  for (const path of await markdownFiles(join(folder, '.claude', 'rules'), root, warnings)) {
    try {
      const { fields, body } = await readFrontMatter((await readOwnText(path, root, warnings)) ?? '');
      if (body) rules.push({ path, body, patterns: listOf(fields?.paths ?? fields?.globs) });
    } catch (error) {
      warnings.push(`The rule ${path} is left out: ${messageOf(error)}.`);
    }
  }
  return rules;
}

export function covers({ patterns }: RuleFile, folder: string, file: string): boolean {
  if (file === folder || !contains(folder, file)) return false;
  const plain = patterns.flatMap(withoutBraces).map((pattern) => pattern.replace(/^\.\//, '/'));
  return ignore({ allowRelativePaths: true }).add(plain).ignores(relative(folder, file));
}

/** `*.{ts,tsx}` is `*.ts` and `*.tsx`. */
function withoutBraces(pattern: string): string[] {
  const patterns = [pattern];
  for (const one of patterns) {
    const [, before, choices, after] = /^(.*?)\{([^{}]*)\}(.*)$/s.exec(one) ?? [];
    if (choices === undefined || patterns.length > MOST_PATTERNS) continue;
    patterns.push(...choices.split(',').map((choice) => before + choice.trim() + after));
  }
  return patterns;
}
