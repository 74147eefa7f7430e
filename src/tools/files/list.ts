import { readdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import type { Tool } from '../tool.js';

export const list: Tool<{ path?: string }> = {
  name: 'LS',
  description: 'Lists a folder, by default the workspace. Folders end in / and links in @.',
  input: z.object({ path: z.string().optional() }),
  parallel: true,
  replaySafe: true,
  access: ({ path = '.' }) => ({ kind: 'read', path }),
  async run({ path = '.' }, { workspace, mayRead }) {
    const folder = resolve(workspace, path);
    const names = (await readdir(folder, { withFileTypes: true }))
      .filter(({ name }) => mayRead(join(folder, name)))
      .map((entry) => entry.name + (entry.isDirectory() ? '/' : entry.isSymbolicLink() ? '@' : ''));
    return { text: names.sort().join('\n') || '(The folder is empty.)' };
  },
};
