/** What a person's message brings with it by starting with the name of a skill or a command. */
import { projectFolders } from '../../config/project/folders.js';
import type { SessionSpec } from '../../contract/transcript.js';
import type { Effect } from '../../contract/waiting.js';
import { commandNamedIn } from '../../tools/workspace/commands.js';
import { Importer } from '../../tools/workspace/imports.js';
import { invocationIn } from '../../tools/workspace/invocation.js';
import { skillNamedIn } from '../../tools/workspace/skills.js';
import type { ActivityContext } from '../shared/context.js';
import { gateOf } from '../shared/gate.js';

/** Of a skill and a command with one name, the skill stands, as in Claude Code. */
export async function expandSlashCommand(
  message: string,
  spec: SessionSpec,
  activity: ActivityContext,
): Promise<{ text: string; warnings: string[]; effects?: Effect[] } | undefined> {
  const { workspace, input } = spec;
  if (activity.loaded.bare || input.bare || input.mode === 'direct' || !invocationIn(message)) return undefined;
  const folders = projectFolders(workspace, activity.config.worker.roots);
  const skill = await skillNamedIn(message, workspace, activity.home, folders);
  if (skill) {
    const { name, path, text, unused } = skill;
    return { text, warnings: unused, effects: [{ type: 'skill_loaded', name, path }] };
  }
  const command = await commandNamedIn(message, folders);
  if (!command) return undefined;
  const gate = gateOf(activity, spec);
  const importer = new Importer(folders[0] ?? workspace, (path) => gate.mayInclude(path), [...command.unused]);
  const text = await importer.expand(command.text, command.path, command.folder);
  return { text: `[The command /${command.name} stands for this:]\n${text}`, warnings: importer.warnings };
}
