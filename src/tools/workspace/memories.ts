/** What earlier sessions found worth remembering: Markdown files in the workspace, which people may edit. */
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { createFile } from '../../host/atomic-file.js';
import { fileNameFor } from '../../host/file-name.js';
import { contains, destinationOf } from '../../host/paths.js';
import { readOwnText } from './own-text.js';

interface Memory {
  file: string;
  text: string;
}

/** Oldest first, since names begin with the time. */
export async function listMemories(workspace: string): Promise<Memory[]> {
  const memories: Memory[] = [];
  for (const file of await memoryFiles(workspace)) {
    const text = await readOwnText(join(folderOf(workspace), file), workspace).catch(() => undefined);
    if (text?.trim()) memories.push({ file, text: text.trim() });
  }
  return memories;
}

/** Once for each `key`, however often it is called. */
export async function saveMemory(workspace: string, key: string, text: string): Promise<void> {
  const folder = folderOf(workspace);
  if (!contains(workspace, destinationOf(folder))) return;
  const ending = `-${fileNameFor(key)}.md`;
  if ((await memoryFiles(workspace)).some((name) => name.endsWith(ending))) return;
  await mkdir(folder, { recursive: true });
  await createFile(join(folder, new Date().toISOString().replace(/\D/g, '') + ending), `${text}\n`, { mode: 'usual' });
}

/** The merged text is saved first, so a crash loses nothing. A source that was edited meanwhile stays. */
export async function replaceMemories(workspace: string, sources: Memory[], key: string, text: string): Promise<void> {
  await saveMemory(workspace, key, text);
  for (const { file, text: now } of await listMemories(workspace)) {
    if (sources.some((source) => source.file === file && source.text === now))
      await rm(join(folderOf(workspace), file), { force: true });
  }
}

async function memoryFiles(workspace: string): Promise<string[]> {
  return (await readdir(folderOf(workspace)).catch(() => [])).filter((name) => name.endsWith('.md')).sort();
}

function folderOf(workspace: string): string {
  return join(workspace, '.perdure', 'memory');
}
