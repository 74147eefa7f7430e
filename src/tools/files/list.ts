import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { errorCode } from '../../host/atomic-file.js';
import { resolveToolPath } from '../../host/paths.js';
import type { Tool } from '../tool.js';
import { fileAccess, notFound } from './paths.js';

export const list: Tool<{ path?: string }> = {
  name: 'LS',
  description: 'Lists a folder, by default the workspace. Folders end in / and links in @.',
  input: z.object({ path: z.string().optional() }),
  parallel: true,
  replaySafe: true,
  access: ({ path = '.' }, scope) => fileAccess('read', path, scope),
  async run({ path = '.' }, call) {
    const folder = resolveToolPath(call.workspace, path);
    const entries = await readdir(folder, { withFileTypes: true }).catch(async (error: unknown) => {
      throw errorCode(error) === 'ENOENT' ? await notFound(folder, call) : error;
    });
    const names = entries
      .filter(({ name }) => call.mayRead(join(folder, name)))
      .map((entry) => entry.name + (entry.isDirectory() ? '/' : entry.isSymbolicLink() ? '@' : ''));
    return { text: names.sort().join('\n') || '(The folder is empty.)' };
  },
};
