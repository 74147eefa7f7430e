/** What a project tells its agents: `AGENTS.md`, `CLAUDE.md` and their kin, folder by folder. */
import { dirname, join, relative } from 'node:path';
import ignore from 'ignore';
import { messageOf } from '../../policy/text.js';
import { contains, destinationOf } from '../../system/paths.js';
import type { Importer } from './imports.js';
import { mentionsIn } from './imports.js';
import { listOf, markdownFiles, readFrontMatter, readOwnText } from './markdown.js';

/** These are one text under the names that different agents look for. */
const MAIN_NAMES = ['AGENTS.md', 'AGENT.md', 'CLAUDE.md'];
const FURTHER_NAMES = ['.claude/CLAUDE.md', 'CLAUDE.local.md'];

export interface Instructions {
  path: string;
  text: string;
}

/** Those that hold from the start, with their imports. `folders` are the project's, from its root down. */
export async function standingInstructions(folders: string[], importer: Importer): Promise<Instructions[]> {
  const found: Instructions[] = [];
  for (const folder of folders) {
    const rules = (await readRules(folder, importer.root, importer.warnings)).filter(
      ({ patterns }) => patterns.length === 0,
    );
    found.push(...(await filesOf(folder, importer)), ...rules.map(({ path, body }) => ({ path, text: body })));
  }
  return withImports(found, importer);
}

/** Those that cover `file` and do not hold from the start, without their imports. */
export async function instructionsFor(file: string, folders: string[], importer: Importer): Promise<Instructions[]> {
  const { root, warnings } = importer;
  const found: Instructions[] = [];
  for (const folder of foldersAround(file, root)) {
    const isStanding = folders.includes(folder);
    if (!isStanding) found.push(...(await filesOf(folder, importer)));
    for (const rule of await readRules(folder, root, warnings)) {
      const applies = rule.patterns.length > 0 ? covers(rule, folder, file) : !isStanding;
      if (applies) found.push({ path: rule.path, text: rule.body });
    }
  }
  return found;
}

/** A file that has gone in already, as an import or by a link, is left out. */
export async function withImports(files: Instructions[], importer: Importer): Promise<Instructions[]> {
  const expanded: Instructions[] = [];
  for (const { path, text } of files) {
    const isLink = destinationOf(path) !== path;
    if (isLink && !importer.mayInclude(path))
      importer.warnings.push(`${path} is left out: a permission rule forbids reading it.`);
    else if (await importer.claim(path)) expanded.push({ path, text: await importer.expand(text, path) });
  }
  return expanded;
}

/**
 * The first of a folder's main files that is not empty, unless a later one imports it and so says more. Throws if the
 * first cannot be used.
 */
export async function readInstructions(
  folder: string,
  warnings: string[],
  root = folder,
): Promise<{ file: string; text: string } | undefined> {
  let chosen: { file: string; text: string } | undefined;
  for (const file of MAIN_NAMES) {
    const reading = readOwnText(join(folder, file), root, warnings);
    const text = (await (chosen ? reading.catch(() => undefined) : reading))?.trim();
    if (!text || text === chosen?.text) continue;
    if (!chosen || imports(text, chosen.file)) chosen = { file, text };
    else if (!imports(chosen.text, file)) {
      warnings.push(
        `${join(folder, file)} is left out for ${chosen.file}. To use both, add the line @${chosen.file} to it.`,
      );
    }
  }
  return chosen;
}

function imports(text: string, file: string): boolean {
  return mentionsIn(text).some((name) => join(name) === file);
}

async function filesOf(folder: string, { root, warnings }: Importer): Promise<Instructions[]> {
  const leftOut = (error: unknown): undefined => void warnings.push(`Instructions are left out: ${messageOf(error)}.`);
  const main = await readInstructions(folder, warnings, root).catch(leftOut);
  const found = main ? [{ path: join(folder, main.file), text: main.text }] : [];
  for (const path of FURTHER_NAMES.map((name) => join(folder, name))) {
    const text = (await readOwnText(path, root, warnings).catch(leftOut))?.trim();
    if (text) found.push({ path, text });
  }
  return found;
}

/** From `root` down to the file's own. A dependency's notes are for its own developers, and `.claude` is its parent's. */
function foldersAround(file: string, root: string): string[] {
  if (file === root || !contains(root, file)) return [];
  const folders = [root];
  for (const name of relative(root, dirname(file)).split('/')) {
    if (['', 'node_modules', '.claude'].includes(name)) break;
    folders.push(join(folders.at(-1) ?? root, name));
  }
  return folders;
}

/** Each pair of braces multiplies the patterns. */
const MOST_PATTERNS = 200;

/** A file under `.claude/rules`. One with `paths` in its header is only for the files that those patterns cover. */
interface RuleFile {
  path: string;
  body: string;
  /** They count from the folder that holds `.claude`. With none, the rule is for all of it. */
  patterns: string[];
}

async function readRules(folder: string, root: string, warnings: string[]): Promise<RuleFile[]> {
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

function covers({ patterns }: RuleFile, folder: string, file: string): boolean {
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
