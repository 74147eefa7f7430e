import { join } from 'node:path';
import { readOwnText } from './own-text.js';

const NAMES = ['AGENTS.md', 'AGENT.md', 'CLAUDE.md'];

/** The first of the usual files that the workspace has, and that is not empty. Throws if that one cannot be used. */
export async function readInstructions(
  workspace: string,
  warnings: string[],
): Promise<{ file: string; text: string } | undefined> {
  for (const file of NAMES) {
    const text = await readOwnText(join(workspace, file), workspace, warnings);
    if (text?.trim()) return { file, text: text.trim() };
  }
  return undefined;
}
