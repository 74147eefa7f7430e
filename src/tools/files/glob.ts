import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { z } from 'zod';
import { expandLeadingHome, resolveToolPath } from '../../host/paths.js';
import { grouped } from '../../policy/text.js';
import type { CallContext, Tool, ToolScope } from '../tool.js';
import { fileAccess, shownPath } from './paths.js';
import { filesFound, ripgrep } from './ripgrep.js';

const MOST_SHOWN = 100;
/** Files whose times are looked up. */
const MOST_SORTED = 20_000;

const input = z.object({ pattern: z.string().min(1), path: z.string().optional().describe('The folder to search') });
type Input = z.output<typeof input>;

export const glob: Tool<Input> = {
  name: 'Glob',
  description: 'Finds files by a pattern such as **/*.ts. Gives the newest 100, ignored files last.',
  input,
  parallel: true,
  replaySafe: true,
  access: (given, scope) => fileAccess('read', split(given, scope).folder, scope),
  async run(given, call) {
    const { folder, pattern } = split(given, call);
    const { own, ignored, notes } = await matches(pattern, folder, call);
    const first = await newest(own, MOST_SHOWN);
    const last = await newest(ignored, MOST_SHOWN - first.length);
    const total = own.length + ignored.length;
    if (last.length > 0) notes.push(`[Ignored by .gitignore or the like: the last ${last.length}.]`);
    if (total > MOST_SHOWN) {
      const ofThem = ignored.length > 0 ? `, of which ${grouped(ignored.length)} are ignored` : '';
      notes.push(`[${MOST_SHOWN} of ${grouped(total)} files${ofThem}. Narrow the pattern.]`);
    }
    const names = [...first, ...last].map((path) => shownPath(path, call.workspace));
    return { text: [...names, ...notes].join('\n') || 'No files found.' };
  },
};

async function matches(
  pattern: string,
  folder: string,
  call: CallContext,
): Promise<{ own: string[]; ignored: string[]; notes: string[] }> {
  const matching = ['--files', `--glob=${pattern}`];
  // A glob overrides ripgrep's ignore rules, so only a listing without one tells what they leave.
  const [all, { output, locate }] = await Promise.all([
    filesFound([...matching, '--no-ignore'], folder, call),
    ripgrep(['--files'], folder, call),
  ]);
  // Ignored files may have used up a search that stopped early.
  const missed = all.notes.length > 0 ? (await filesFound(matching, folder, call)).paths : [];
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

/** A pattern that starts elsewhere, such as `/etc/*`, `~/*` or `../*`, names the folder that is read. */
function split({ pattern, path = '.' }: Input, { workspace }: ToolScope): { folder: string; pattern: string } {
  const folder = resolveToolPath(workspace, path);
  const [, start, rest] = /^((?:\.{0,2}\/)(?:[^*?[{]*\/)?)(.+)$/s.exec(expandLeadingHome(pattern)) ?? [];
  return start && rest ? { folder: resolve(folder, start), pattern: `/${rest}` } : { folder, pattern };
}
