/**
 * What a project gives a session: instructions, skills, slash commands and memories. Begin with `surveyProject`.
 * `own-text.ts` reads every one of these files, and keeps a link from leading out of the project.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { projectFolders } from '../../config/project/folders.js';
import { type Command, findCommands } from './commands.js';
import { Importer } from './imports.js';
import { type Instructions, standingInstructions } from './instructions.js';
import { findSkills, type Skill } from './skills.js';

/** What Claude Code may keep in a project, and we have no use for. */
const FOREIGN_FOLDERS = ['.claude/output-styles', '.claude/plugins'];

interface Survey {
  instructions: Instructions[];
  skills: Skill[];
  commands: Command[];
  /** What was found and left out. */
  warnings: string[];
}

/** Looks from the repository's root down to the workspace, within `roots`. `mayInclude` is asked of each import. */
export async function surveyProject(
  { workspace, home, roots }: { workspace: string; home: string; roots: string[] },
  mayInclude: (path: string) => boolean,
): Promise<Survey> {
  const folders = projectFolders(workspace, roots);
  const importer = new Importer(folders[0] ?? workspace, mayInclude);
  const [instructions, skills, commands] = await Promise.all([
    standingInstructions(folders, importer),
    findSkills(workspace, home, folders),
    findCommands(folders),
  ]);
  const foreign = folders
    .flatMap((folder) => FOREIGN_FOLDERS.map((name) => join(folder, name)))
    .filter((path) => existsSync(path))
    .map((path) => `${path} is not used.`);
  const warnings = [...importer.warnings, ...skills.warnings, ...commands.warnings, ...foreign];
  return { instructions, skills: skills.skills, commands: commands.commands, warnings };
}
