/** A sub-folder's instructions, and rules that are scoped to paths, come with the first call that touches their files. */
import { relative } from 'node:path';
import { projectFolders } from '../../config/project/folders.js';
import type { JsonObject } from '../../contract/blocks.js';
import type { Effect } from '../../contract/waiting.js';
import { destinationOf, resolveToolPath } from '../../host/paths.js';
import { Importer } from '../../tools/workspace/imports.js';
import { type Instructions, instructionsFor, withImports } from '../../tools/workspace/instructions.js';
import type { ActivityContext } from '../shared/context.js';
import { gateOf } from '../shared/gate.js';
import { offloadIfLarge } from '../shared/offload.js';
import { isFirstWith, type ToolCall } from './call.js';

const INLINE_BYTES = 50_000;

/** `notes` are for the model, and `effects` keep them from being given again. */
export async function scopedInstructions(
  call: ToolCall,
  { file_path: given }: JsonObject,
  activity: ActivityContext,
): Promise<{ notes: string[]; effects: Effect[] }> {
  const { workspace, input } = call.spec;
  if (typeof given !== 'string' || activity.loaded.bare || input.bare) return { notes: [], effects: [] };
  const folders = projectFolders(workspace, activity.config.worker.roots);
  const importer = new Importer(folders[0] ?? workspace, (path) => gateOf(activity, call.spec).mayInclude(path));
  const covering = await instructionsFor(destinationOf(resolveToolPath(workspace, given)), folders, importer);
  // A path that counts from the workspace stays right when the workspace moves.
  const nameOf = ({ path }: Instructions): string => relative(workspace, path);

  const fresh: Instructions[] = [];
  for (const one of covering) if (await isFirstToGive(nameOf(one), call, activity)) fresh.push(one);
  const notes: string[] = [];
  for (const one of await withImports(fresh, importer)) {
    const { text } = await offloadIfLarge(activity, activity.redact(one.text).toWellFormed(), INLINE_BYTES);
    notes.push(
      `[The project's instructions for this file, from ${nameOf(one)}. Follow them as you do the others.]\n${text}`,
    );
  }
  for (const message of importer.warnings) {
    const isNews = await isFirstWith('project-warning', message, call, activity);
    if (isNews) activity.feed.emit({ type: 'warning', message });
  }
  return { notes, effects: fresh.map((one) => ({ type: 'instructions_loaded', path: nameOf(one) })) };
}

async function isFirstToGive(name: string, call: ToolCall, activity: ActivityContext): Promise<boolean> {
  const { workingSet } = await activity.conversations.at(activity.session, call.at.head);
  if (workingSet.instructions.includes(name)) return false;
  return isFirstWith(`${call.at.head}.instructions`, name, call, activity);
}
