import { z } from 'zod';
import { grouped } from '../../policy/text.js';
import type { Tool } from '../tool.js';
import { ripgrep, shownPath } from './ripgrep.js';

const DEFAULT_LINES = 250;
const LONGEST_LINE = 500;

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
  access: ({ path = '.' }) => ({ kind: 'read', path }),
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
    const end = head_limit === 0 ? lines.length : offset + head_limit;
    if (end < lines.length) notes.push(`[${grouped(lines.length - end)} more. Go on with offset ${end}.]`);
    return { text: [...lines.slice(offset, end), ...notes].join('\n') || 'No matches found.' };
  },
};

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
    ...['--with-filename', '--no-heading', '--no-require-git', '--crlf', '--sort=path'],
    ...modes[given.output_mode ?? 'files_with_matches'],
    ...(given['-i'] ? ['--ignore-case'] : []),
    ...(given.multiline ? ['--multiline', '--multiline-dotall'] : []),
    ...(given.glob ? [`--glob=${given.glob}`] : []),
    ...(given.type ? [`--type=${given.type}`] : []),
    `--regexp=${given.pattern}`,
  ];
}
