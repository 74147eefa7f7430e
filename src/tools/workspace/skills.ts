/** Folders with a `SKILL.md`. The system prompt lists them, and the model loads one when it needs it. */
import { readdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { z } from 'zod';
import { messageOf, oneLine } from '../../policy/text.js';
import type { Tool } from '../tool.js';
import { readOwnText } from './own-text.js';
import { readHeader } from './skill-header.js';

const IN_WORKSPACE = ['.perdure/skills', '.agents/skills', '.claude/skills', 'skills'];
const INLINE_BYTES = 100_000;

interface Skill {
  name: string;
  description: string;
  path: string;
  body: string;
  /** Who may load it. */
  forModel: boolean;
  forPerson: boolean;
}

/** Of two with one name, the workspace's stands. */
export async function findSkills(workspace: string, home: string): Promise<{ skills: Skill[]; warnings: string[] }> {
  // The operator's own skills may be links to anywhere.
  const places = [
    ...IN_WORKSPACE.map((folder) => ({ folder: join(workspace, folder), root: workspace })),
    { folder: join(home, 'skills'), root: '/' },
  ];
  const skills: Skill[] = [];
  const warnings: string[] = [];
  for (const { folder, root } of places) {
    for (const name of (await readdir(folder).catch(() => [])).sort()) {
      const path = join(folder, name, 'SKILL.md');
      try {
        const skill = await readSkill(path, root, warnings);
        if (skill && !skills.some((other) => other.name === skill.name)) skills.push(skill);
      } catch (error) {
        warnings.push(`The skill ${path} is left out: ${oneLine(messageOf(error), 300)}`);
      }
    }
  }
  return { skills, warnings };
}

export const skillTool: Tool<{ skill: string }> = {
  name: 'Skill',
  description: 'Loads the instructions of a skill that the system prompt lists.',
  input: z.object({ skill: z.string() }),
  parallel: true,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  async run({ skill: name }, { workspace, services }) {
    const { skills } = await findSkills(workspace, services.home);
    const skill = skills.find((candidate) => candidate.name === name);
    if (!skill) {
      const names = skills.filter(({ forModel }) => forModel).map((one) => one.name);
      throw new Error(`There is no such skill. There are: ${names.join(', ') || 'none'}.`);
    }
    if (!skill.forModel) throw new Error(`Only a person can load this skill, by a message that starts with /${name}.`);
    return {
      text: textOf(skill),
      inlineLimit: INLINE_BYTES,
      effects: [{ type: 'skill_loaded', name, path: skill.path }],
    };
  },
};

/** The skill that a person's message loads by starting with `/name`. */
export async function skillNamedIn(
  message: string,
  workspace: string,
  home: string,
): Promise<{ name: string; path: string; text: string } | undefined> {
  const name = /^\s*\/([^\s/]+)(?:\s|$)/.exec(message)?.[1];
  if (name === undefined) return undefined;
  const skill = (await findSkills(workspace, home)).skills.find((one) => one.name === name && one.forPerson);
  return skill && { name, path: skill.path, text: textOf(skill) };
}

function textOf({ path, body }: Skill): string {
  return `The skill's files are in ${dirname(path)}.\n\n${body}`;
}

async function readSkill(path: string, root: string, warnings: string[]): Promise<Skill | undefined> {
  const text = await readOwnText(path, root, warnings);
  if (text === undefined) return undefined;
  const [, header, body = ''] = /^\s*---[ \t]*\n(.*?)\n---[ \t]*(?:\n|$)(.*)$/s.exec(text) ?? [];
  if (header === undefined) throw new Error('it needs a header between two --- lines, with a description.');
  const { name = basename(dirname(path)), description, ...who } = await readHeader(header);
  return { name: oneLine(name, 64), description: oneLine(description, 1024), path, body: body.trim(), ...who };
}
