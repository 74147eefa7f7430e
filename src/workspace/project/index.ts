/**
 * What a project gives a session: instructions, skills, slash commands, subagents and limits. It reaches from the
 * repository's root down to the workspace. `markdown.ts` reads these files, and keeps a link from leading out of it.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { LoadedConfig } from '../../config/loaded.js';
import { projectFolders } from '../../config/project/folders.js';
import { readLimits } from '../../config/project/limits.js';
import type { Effect } from '../../contract/waiting.js';
import { deniesOutright, mayRead, type ReadRules } from '../../permissions/verdict.js';
import { destinationOf } from '../../system/paths.js';
import type { Site } from '../site.js';
import { findAgents } from './agents.js';
import { type Command, commandNamedIn, findCommands, listSlashCommands } from './commands.js';
import { Importer } from './imports.js';
import { type Instructions, instructionsFor, standingInstructions, withImports } from './instructions.js';
import { invocationIn } from './invocation.js';
import { findSkills, SKILL_FOLDERS, type Skill, skillNamedIn, skillText } from './skills.js';

/** What Claude Code may keep in a project, and we have no use for. */
const FOREIGN_FOLDERS = ['.claude/output-styles', '.claude/plugins'];

export interface Survey {
  instructions: Instructions[];
  skills: Skill[];
  commands: Command[];
  /** What was found and left out. */
  warnings: string[];
}

type ProjectSite = Pick<Site, 'home' | 'config' | 'path'>;

/** Imports obey `rules`. */
export interface Reading {
  rules: ReadRules;
}

export const operations = {
  locate,
  surveyProject,
  expandInvocation,
  loadSkill,
  listSkills: async (site: ProjectSite) => (await findSkills(site.path, site.home, foldersOf(site))).skills,
  skillFolders: async (site: ProjectSite) =>
    foldersOf(site).flatMap((folder) => SKILL_FOLDERS.map((name) => join(folder, name))),
  listSlashCommands: (site: ProjectSite) => listSlashCommands(site.path, site.home),
  findAgents: (site: ProjectSite) => findAgents(foldersOf(site)),
  scopedInstructions,
  expandImports,
  readLimits: (site: ProjectSite, worker: Omit<LoadedConfig, 'config' | 'secrets'>) =>
    readLimits(site.path, { ...worker, config: site.config }),
};

/** Where each path leads through its links, and whether anything is there. */
async function locate(_: ProjectSite, { paths }: { paths: string[] }): Promise<{ real: string; exists: boolean }[]> {
  return paths.map((path) => ({ real: destinationOf(path), exists: existsSync(path) }));
}

async function surveyProject(site: ProjectSite, reading: Reading): Promise<Survey> {
  const folders = foldersOf(site);
  const importer = importerFor(site, reading);
  const [instructions, skills, commands] = await Promise.all([
    standingInstructions(folders, importer),
    findSkills(site.path, site.home, folders),
    findCommands(folders),
  ]);
  const foreign = folders
    .flatMap((folder) => FOREIGN_FOLDERS.map((name) => join(folder, name)))
    .filter((path) => existsSync(path))
    .map((path) => `${path} is not used.`);
  const warnings = [...importer.warnings, ...skills.warnings, ...commands.warnings, ...foreign];
  return { instructions, skills: skills.skills, commands: commands.commands, warnings };
}

/** What a message brings with it by starting with `/name`. A skill goes before a command of that name, as in Claude Code. */
async function expandInvocation(
  site: ProjectSite,
  { message, rules }: Reading & { message: string },
): Promise<{ text: string; warnings: string[]; effects?: Effect[] } | undefined> {
  if (!invocationIn(message)) return undefined;
  const folders = foldersOf(site);
  const skill = await skillNamedIn(message, site.path, site.home, folders);
  if (skill) {
    const { name, path, text, unused } = skill;
    return { text, warnings: unused, effects: [{ type: 'skill_loaded', name, path }] };
  }
  const command = await commandNamedIn(message, folders);
  if (!command) return undefined;
  const importer = importerFor(site, { rules });
  const text = await importer.expand(command.text, command.path, command.folder);
  return {
    text: `[The command /${command.name} stands for this:]\n${text}`,
    warnings: [...command.unused, ...importer.warnings],
  };
}

/** For the model. Throws unless it may load that skill. */
async function loadSkill(
  site: ProjectSite,
  { name, args }: { name: string; args: string },
): Promise<{ text: string; path: string }> {
  const skills = await operations.listSkills(site);
  const skill = skills.find((candidate) => candidate.name === name);
  if (!skill) {
    const names = skills.filter(({ forModel }) => forModel).map((one) => one.name);
    throw new Error(`There is no such skill. There are: ${names.join(', ') || 'none'}.`);
  }
  if (!skill.forModel) throw new Error(`Only a person can load this skill, by a message that starts with /${name}.`);
  return { text: skillText(skill, args), path: skill.path };
}

/** The instructions that cover a file and do not hold from the start, without their imports. */
async function scopedInstructions(
  site: ProjectSite,
  request: Reading & { path: string },
): Promise<{ files: Instructions[]; warnings: string[] }> {
  const importer = importerFor(site, request);
  return {
    files: await instructionsFor(destinationOf(request.path), foldersOf(site), importer),
    warnings: importer.warnings,
  };
}

async function expandImports(
  site: ProjectSite,
  request: Reading & { files: Instructions[] },
): Promise<{ files: Instructions[]; warnings: string[] }> {
  if (request.files.length === 0) return { files: [], warnings: [] };
  const importer = importerFor(site, request);
  return { files: await withImports(request.files, importer), warnings: importer.warnings };
}

function foldersOf({ path, config }: ProjectSite): string[] {
  return projectFolders(path, config.worker.roots);
}

function importerFor(site: ProjectSite, { rules }: Reading): Importer {
  const mayInclude = (path: string): boolean =>
    !deniesOutright(rules, 'Read') && mayRead(rules, path) && mayRead(rules, destinationOf(path));
  return new Importer(foldersOf(site)[0] ?? site.path, mayInclude);
}
