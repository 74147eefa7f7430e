/** Finding files by name and by content, with ripgrep. Each operation gives its answer as the model reads it. */
import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { mayRead } from '../../permissions/verdict.js';
import { grouped, oneLine } from '../../policy/text.js';
import { ifExists } from '../../system/atomic-file.js';
import { destinationOf } from '../../system/paths.js';
import type { Observer, Site } from '../site.js';
import { notFound, type PathRequest, shownPath } from './index.js';

const MOST_SHOWN = 100;
/** Files whose times are looked up. */
const MOST_SORTED = 20_000;
const DEFAULT_LINES = 250;
const LONGEST_LINE = 500;
const NAMED_FILES = 5;
/** The search of skipped files only adds a hint, so it is given little time. */
const SECOND_LOOK_MS = 5000;
const TIMEOUT_MS = 60_000;
const MOST_OUTPUT = 16 * 1024 * 1024;

/** Under the names that `Grep` has for them. */
interface GrepOptions
  extends Partial<Record<'-i' | '-o' | '-n' | 'multiline', boolean>>,
    Partial<Record<'-A' | '-B' | '-C' | 'context' | 'head_limit' | 'offset', number>> {
  pattern: string;
  glob?: string;
  type?: string;
  output_mode?: 'files_with_matches' | 'content' | 'count';
}

type Scope = PathRequest & Observer & { site: Site };

interface Search {
  output: string;
  /** The absolute path of a file that the output names. */
  locate(name: string): string;
  /** Said after the results, where they are incomplete. */
  notes: string[];
}

/** The newest files under `path` whose names fit a glob. */
export async function findFiles(
  site: Site,
  { pattern, ...where }: PathRequest & { pattern: string },
  { signal }: Observer,
): Promise<string> {
  const { own, ignored, notes } = await matches(pattern, { ...where, site, signal });
  const first = await newest(own, MOST_SHOWN);
  const last = await newest(ignored, MOST_SHOWN - first.length);
  const total = own.length + ignored.length;
  if (last.length > 0) notes.push(`[Ignored by .gitignore or the like: the last ${last.length}.]`);
  if (total > MOST_SHOWN) {
    const ofThem = ignored.length > 0 ? `, of which ${grouped(ignored.length)} are ignored` : '';
    notes.push(`[${MOST_SHOWN} of ${grouped(total)} files${ofThem}. Narrow the pattern.]`);
  }
  const names = [...first, ...last].map((path) => shownPath(path, site.path));
  return [...names, ...notes].join('\n') || 'No files found.';
}

export async function searchFiles(
  site: Site,
  { path, rules, ...given }: PathRequest & GrepOptions,
  { signal }: Observer,
): Promise<string> {
  const scope = { site, path, rules, signal };
  const { output_mode: mode = 'files_with_matches', offset = 0, head_limit = DEFAULT_LINES } = given;
  const { output, locate, notes } = await ripgrep(argumentsFor(given), scope);
  const names = new Map<string, string | false>();
  const records = output.matchAll(mode === 'content' || mode === 'count' ? /([^\0]+)\0(.*?)\r?\n/gsy : /([^\0]+)\0/gy);
  const lines = [...records].flatMap(([, name = '', rest]) => {
    // A binary file's notice has no NUL, and so runs into the next name.
    const file = locate(name.replace(/^.*: binary file matches.*\n/, ''));
    if (!names.has(file)) names.set(file, mayRead(scope.rules, file) && shownPath(file, site.path));
    const shown = names.get(file);
    return shown ? [rest === undefined ? shown : `${shown}:${rest}`] : [];
  });
  if (lines.length === 0 && notes.length === 0) return `No matches found.${await skipped(given, scope)}`;
  if (lines.length > 0 && offset >= lines.length) notes.push(`[There are only ${grouped(lines.length)} results.]`);
  const end = head_limit === 0 ? lines.length : offset + head_limit;
  if (end < lines.length) notes.push(`[${grouped(lines.length - end)} more. Go on with offset ${end}.]`);
  return [...lines.slice(offset, end), ...notes].join('\n');
}

async function matches(pattern: string, scope: Scope): Promise<{ own: string[]; ignored: string[]; notes: string[] }> {
  const matching = ['--files', `--glob=${pattern}`];
  // A glob overrides ripgrep's ignore rules, so only a listing without one tells what they leave.
  const [all, { output, locate }] = await Promise.all([
    filesFound([...matching, '--no-ignore'], scope),
    ripgrep(['--files'], scope),
  ]);
  // Ignored files may have used up a search that stopped early.
  const missed = all.notes.length > 0 ? (await filesFound(matching, scope)).paths : [];
  const paths = [...new Set([...all.paths, ...missed])];
  const unignored = new Set(output.split('\0').map(locate));
  return {
    own: paths.filter((path) => unignored.has(path)),
    ignored: paths.filter((path) => !unignored.has(path)),
    notes: all.notes,
  };
}

async function newest(paths: string[], count: number): Promise<string[]> {
  if (count === 0) return [];
  const files = await Promise.all(
    paths
      .slice(0, MOST_SORTED)
      .map(async (path) => ({ path, time: (await stat(path).catch(() => undefined))?.mtimeMs ?? 0 })),
  );
  files.sort((a, b) => b.time - a.time || (a.path < b.path ? -1 : 1));
  return files.slice(0, count).map(({ path }) => path);
}

/** Finding nothing must not pass for proof that there is nothing, so this looks where the search did not. */
async function skipped(given: GrepOptions, scope: Scope): Promise<string> {
  const signal = AbortSignal.any([...(scope.signal ? [scope.signal] : []), AbortSignal.timeout(SECOND_LOOK_MS)]);
  const args = argumentsFor({ ...given, output_mode: 'files_with_matches' });
  const look = async (flags: string[], what: string, advice: string): Promise<string> => {
    const { paths } = await filesFound([...args, ...flags], { ...scope, signal });
    const names = paths.slice(0, NAMED_FILES).map((path) => shownPath(path, scope.site.path));
    const more = paths.length > NAMED_FILES ? ` and ${grouped(paths.length - NAMED_FILES)} more` : '';
    return paths.length > 0 ? `\n[${what}: ${names.join(', ')}${more}. ${advice}]` : '';
  };
  const hints = await Promise.all([
    look(['--no-ignore', '--binary'], 'Skipped as ignored or binary, but matching', 'Give one as path to search it.'),
    /[^\0-\x7f]/.test(given.pattern)
      ? look(['--encoding=windows-1252'], 'Matching if read as Windows-1252', 'Use Read.')
      : '',
  ]).catch(() => ['\n[Ignored and binary files were skipped.]']);
  return hints.join('');
}

function argumentsFor(given: GrepOptions): string[] {
  const around = given['-C'] ?? given.context ?? 0;
  const content = [
    given['-n'] === false ? '--no-line-number' : '--line-number',
    `--before-context=${given['-B'] ?? around}`,
    `--after-context=${given['-A'] ?? around}`,
    ...[`--max-columns=${LONGEST_LINE}`, '--max-columns-preview', '--no-context-separator'],
    ...(given['-o'] ? ['--only-matching'] : []),
  ];
  const modes = { content, count: ['--count'], files_with_matches: ['--files-with-matches'] };
  return [
    ...['--with-filename', '--no-heading', '--crlf', '--sort=path'],
    ...modes[given.output_mode ?? 'files_with_matches'],
    ...(given['-i'] ? ['--ignore-case'] : []),
    ...(given.multiline ? ['--multiline', '--multiline-dotall'] : []),
    ...(given.glob ? [`--glob=${given.glob}`] : []),
    ...(given.type ? [`--type=${given.type}`] : []),
    `--regexp=${given.pattern}`,
  ];
}

/** Runs ripgrep on a file or a folder. Names in the output end in NUL, since a name can hold anything else. */
async function ripgrep(args: string[], { site, path, rules, signal }: Scope): Promise<Search> {
  const target = destinationOf(path);
  const stats = await ifExists(stat(target));
  if (!stats) throw await notFound({ path: target, rules });
  // Globs count from the working folder.
  const cwd = stats.isDirectory() ? target : dirname(target);
  const words = [
    '--no-config',
    '--null',
    '--hidden',
    '--no-require-git',
    ...args,
    '--glob=!.git/',
    '--',
    stats.isDirectory() ? '.' : target,
  ];
  const { rgPath } = await import('@vscode/ripgrep');
  const options = { cwd, env: site.env, signal, timeout: TIMEOUT_MS, maxBuffer: MOST_OUTPUT };

  return new Promise((done, fail) => {
    execFile(rgPath, words, options, (error, output, complaint) => {
      const cut = error?.killed || error?.code === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER';
      const notes = cut ? ['[The search was too large, and was stopped early. Narrow it.]'] : [];
      // Exit code 1 means no match. With 2, some files may still have been searched.
      const failed =
        error && error.code !== 1 && !cut && output === '' && !complaint.includes('No files were searched');
      if (error?.code === 2 && output !== '') notes.push(`[Not all could be searched: ${oneLine(complaint, 300)}]`);
      if (failed) fail(new Error(complaint.trim() || error.message));
      else done({ output, notes, locate: (name) => resolve(cwd, name) });
    });
  });
}

/** For a search that only names files: those that the session may read. */
async function filesFound(args: string[], scope: Scope): Promise<{ paths: string[]; notes: string[] }> {
  const { output, locate, notes } = await ripgrep(args, scope);
  return {
    paths: output
      .split('\0')
      .slice(0, -1)
      .map(locate)
      .filter((path) => mayRead(scope.rules, path)),
    notes,
  };
}
