/** What earlier sessions found worth remembering: Markdown files in the workspace, which people may edit. */
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { createFile } from '../../system/atomic-file.js';
import { contains, destinationOf, fileNameFor } from '../../system/paths.js';
import type { Site } from '../site.js';
import { readOwnText } from './markdown.js';

interface Memory {
  file: string;
  text: string;
}

/** Oldest first, since names begin with the time. */
export async function listMemories({ path: workspace }: Site): Promise<Memory[]> {
  const memories: Memory[] = [];
  for (const file of await memoryFiles(workspace)) {
    const text = await readOwnText(join(folderOf(workspace), file), workspace).catch(() => undefined);
    if (text?.trim()) memories.push({ file, text: text.trim() });
  }
  return memories;
}

/**
 * Saves once for each `key`. The memories that it `replaces` are removed afterwards, so a crash loses nothing, and one
 * that was edited meanwhile stays.
 */
export async function saveMemory(
  site: Site,
  { key, text, replaces = [] }: { key: string; text: string; replaces?: Memory[] },
): Promise<void> {
  const folder = folderOf(site.path);
  if (!contains(site.path, destinationOf(folder))) return;
  const ending = `-${fileNameFor(key)}.md`;
  if (!(await memoryFiles(site.path)).some((name) => name.endsWith(ending))) {
    await mkdir(folder, { recursive: true });
    await createFile(join(folder, new Date().toISOString().replace(/\D/g, '') + ending), `${text}\n`, {
      mode: 'usual',
    });
  }
  for (const now of replaces.length > 0 ? await listMemories(site) : []) {
    if (replaces.some((source) => source.file === now.file && source.text === now.text))
      await rm(join(folder, now.file), { force: true });
  }
}

async function memoryFiles(workspace: string): Promise<string[]> {
  return (await readdir(folderOf(workspace)).catch(() => [])).filter((name) => name.endsWith('.md')).sort();
}

function folderOf(workspace: string): string {
  return join(workspace, '.perdure', 'memory');
}
