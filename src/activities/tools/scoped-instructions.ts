/** A sub-folder's instructions, and rules that are scoped to paths, come with the first call that touches their files. */
import { relative } from 'node:path';
import type { JsonObject } from '../../contract/blocks.js';
import type { Effect } from '../../contract/waiting.js';
import { resolveToolPath } from '../../system/paths.js';
import type { Instructions } from '../../workspace/index.js';
import type { ActivityContext } from '../attempt/index.js';
import { offloadIfLarge } from '../transcript/index.js';
import { gateOf } from '../workspace.js';
import { isFirstWith, type ToolCall } from './call.js';

const INLINE_BYTES = 50_000;

/** `notes` are for the model, and `effects` keep them from being given again. */
export async function scopedInstructions(
  call: ToolCall,
  { file_path: given }: JsonObject,
  activity: ActivityContext,
): Promise<{ notes: string[]; effects: Effect[] }> {
  if (typeof given !== 'string' || activity.loaded.bare || call.spec.input.bare) return { notes: [], effects: [] };
  const { workspace } = call.scope;
  const rules = gateOf(activity, call.spec).readRules;
  const covering = await workspace.scopedInstructions({ path: resolveToolPath(workspace.path, given), rules });
  // A path that counts from the workspace stays right when the workspace moves.
  const nameOf = ({ path }: Instructions): string => relative(workspace.path, path);

  const fresh: Instructions[] = [];
  for (const one of covering.files) if (await isFirstToGive(nameOf(one), call, activity)) fresh.push(one);
  const expanded = await workspace.expandImports({ files: fresh, rules });
  const notes: string[] = [];
  for (const one of expanded.files) {
    const { text } = await offloadIfLarge(activity, activity.redact(one.text).toWellFormed(), INLINE_BYTES);
    notes.push(
      `[The project's instructions for this file, from ${nameOf(one)}. Follow them as you do the others.]\n${text}`,
    );
  }
  for (const message of [...covering.warnings, ...expanded.warnings]) {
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
