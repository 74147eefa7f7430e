import { stat } from 'node:fs/promises';
import { isAbsolute, join } from 'node:path';
import { z } from 'zod';
import { grouped } from '../../policy/text.js';
import type { Tool } from '../tool.js';
import { ripgrep, shownPath } from './ripgrep.js';

const MOST_SHOWN = 100;
/** Files whose times are looked up. */
const MOST_SORTED = 20_000;

const input = z.object({ pattern: z.string().min(1), path: z.string().optional().describe('The folder to search') });
type Input = z.output<typeof input>;

export const glob: Tool<Input> = {
  name: 'Glob',
  description: 'Finds files by a pattern such as **/*.ts. Gives the newest 100.',
  input,
  parallel: true,
  replaySafe: true,
  access: (given) => ({ kind: 'read', path: split(given).folder }),
  async run(given, call) {
    const { folder, pattern } = split(given);
    const { output, locate, notes } = await ripgrep(['--files', '--no-ignore', `--glob=${pattern}`], folder, call);
    const paths = output.split('\0').slice(0, -1).map(locate).filter(call.mayRead);
    const files = await Promise.all(
      paths
        .slice(0, MOST_SORTED)
        .map(async (path) => ({ path, time: (await stat(path).catch(() => undefined))?.mtimeMs ?? 0 })),
    );
    const newest = files.sort((a, b) => b.time - a.time || (a.path < b.path ? -1 : 1)).slice(0, MOST_SHOWN);
    if (paths.length > MOST_SHOWN) notes.push(`[${MOST_SHOWN} of ${grouped(paths.length)} files. Narrow the pattern.]`);
    return {
      text: [...newest.map(({ path }) => shownPath(path, call.workspace)), ...notes].join('\n') || 'No files found.',
    };
  },
};

/** A pattern that starts elsewhere, such as `/etc/*` or `../*`, names the folder that is read. */
function split({ pattern, path = '.' }: Input): { folder: string; pattern: string } {
  const [, start, rest] = /^((?:\.{0,2}\/)(?:[^*?[{]*\/)?)(.+)$/s.exec(pattern) ?? [];
  if (!start || !rest) return { folder: path, pattern };
  return { folder: isAbsolute(start) ? start : join(path, start), pattern: `/${rest}` };
}
