import { z } from 'zod';
import { grouped } from '../../policy/text.js';
import type { CallContext, Tool } from '../tool.js';
import { fileAccess, shownPath } from './paths.js';
import { filesFound, ripgrep } from './ripgrep.js';

const DEFAULT_LINES = 250;
const LONGEST_LINE = 500;
const NAMED_FILES = 5;
/** The search of skipped files only adds a hint, so it is given little time. */
const SECOND_LOOK_MS = 5000;

const count = z.int().nonnegative().optional();
const flag = z.boolean().optional();
const input = z.object({
  pattern: z.string(),
  path: z.string().optional(),
  glob: z.string().optional(),
  type: z.string().optional().describe('Such as js or py'),
  output_mode: z.enum(['files_with_matches', 'content', 'count']).optional(),
  '-i': flag,
  '-o': flag,
  '-n': flag,
  '-A': count,
  '-B': count,
  '-C': count,
  context: count,
  head_limit: count.describe('Default 250; 0 for all'),
  offset: count,
  multiline: flag,
});
type Input = z.output<typeof input>;

export const grep: Tool<Input> = {
  name: 'Grep',
  description: 'Searches files with ripgrep, honouring .gitignore. By default it lists the files that match.',
  input,
  parallel: true,
  replaySafe: true,
  access: ({ path = '.' }, scope) => fileAccess('read', path, scope),
  async run(given, call) {
    const { path = '.', output_mode: mode = 'files_with_matches', offset = 0, head_limit = DEFAULT_LINES } = given;
    const { output, locate, notes } = await ripgrep(argumentsFor(given), path, call);
    const names = new Map<string, string | false>();
    const records = output.matchAll(
      mode === 'content' || mode === 'count' ? /([^\0]+)\0(.*?)\r?\n/gsy : /([^\0]+)\0/gy,
    );
    const lines = [...records].flatMap(([, name = '', rest]) => {
      // A binary file's notice has no NUL, and so runs into the next name.
      const file = locate(name.replace(/^.*: binary file matches.*\n/, ''));
      if (!names.has(file)) names.set(file, call.mayRead(file) && shownPath(file, call.workspace));
      const shown = names.get(file);
      return shown ? [rest === undefined ? shown : `${shown}:${rest}`] : [];
    });
    if (lines.length === 0 && notes.length === 0) return { text: `No matches found.${await skipped(given, call)}` };
    if (lines.length > 0 && offset >= lines.length) notes.push(`[There are only ${grouped(lines.length)} results.]`);
    const end = head_limit === 0 ? lines.length : offset + head_limit;
    if (end < lines.length) notes.push(`[${grouped(lines.length - end)} more. Go on with offset ${end}.]`);
    return { text: [...lines.slice(offset, end), ...notes].join('\n') };
  },
};

/** Finding nothing must not pass for proof that there is nothing, so this looks where the search did not. */
async function skipped(given: Input, call: CallContext): Promise<string> {
  const signal = AbortSignal.any([call.signal, AbortSignal.timeout(SECOND_LOOK_MS)]);
  const args = argumentsFor({ ...given, output_mode: 'files_with_matches' });
  const look = async (flags: string[], what: string, advice: string): Promise<string> => {
    const { paths } = await filesFound([...args, ...flags], given.path ?? '.', { ...call, signal });
    const names = paths.slice(0, NAMED_FILES).map((path) => shownPath(path, call.workspace));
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

function argumentsFor(given: Input): string[] {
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
