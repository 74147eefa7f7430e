/** The demos. Only the model is scripted, so they need no key. */
import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crashDemo } from './crash.js';
import { webDemo } from './web.js';

export async function demo({ web }: { web?: boolean }): Promise<number> {
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'perdure-demo-')));
  // Ctrl-C reaches the child too, which then ends. The folder is removed as usual.
  process.on('SIGINT', () => {});
  try {
    return await (web ? webDemo : crashDemo)(folder);
  } finally {
    await rm(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
