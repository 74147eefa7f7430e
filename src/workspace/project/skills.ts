/** Folders with a `SKILL.md`. The system prompt lists them, and the model loads one when it needs it. */
import { readdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { z } from 'zod';
import { describeIssues } from '../../contract/input.js';
import { messageOf, oneLine } from '../../policy/text.js';
import { invocationIn, unusedParts, withArguments, withoutShellLines } from './invocation.js';
import { flag, readFrontMatter, readOwnText } from './markdown.js';

export const SKILL_FOLDERS = ['.perdure/skills', '.agents/skills', '.claude/skills', 'skills'];

const header = z.object({
  name: z.coerce.string().nullish(),
  description: z.string(),
  'disable-model-invocation': flag.optional(),
  'user-invocable': flag.optional(),
});

export interface Skill {
  name: string;
  description: string;
  path: string;
  body: string;
  /** Who may load it. */
  forModel: boolean;
  forPerson: boolean;
  /** Its header has an `argument-hint`. */
  expectsArguments: boolean;
  /** Warnings for whoever uses it. */
  unused: string[];
}

/** `folders` are the project's, from its root down. Of two skills with one name, the nearer to the workspace stands. */
export async function findSkills(
  workspace: string,
  home: string,
  folders = [workspace],
): Promise<{ skills: Skill[]; warnings: string[] }> {
  const [top = workspace] = folders;
  // The operator's own skills may be links to anywhere.
  const places = [
    ...folders.toReversed().flatMap((base) => SKILL_FOLDERS.map((name) => ({ folder: join(base, name), root: top }))),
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

/** The skill that a person's message loads by starting with `/name`, with its arguments filled in. */
export async function skillNamedIn(
  message: string,
  workspace: string,
  home: string,
  folders = [workspace],
): Promise<{ name: string; path: string; text: string; unused: string[] } | undefined> {
  const invocation = invocationIn(message);
  if (!invocation) return undefined;
  const { skills } = await findSkills(workspace, home, folders);
  const skill = skills.find(({ name, forPerson }) => name === invocation.name && forPerson);
  return skill && { ...skill, text: skillText(skill, invocation.args) };
}

/** What the model is given when the skill is loaded. */
export function skillText({ path, body, expectsArguments }: Skill, args: string): string {
  const folder = dirname(path);
  const text = withoutShellLines(body).replace(/\$\{CLAUDE_SKILL_DIR\}/g, () => folder);
  return `The skill's files are in ${folder}.\n\n${withArguments(text, args, expectsArguments)}`;
}

async function readSkill(path: string, root: string, warnings: string[]): Promise<Skill | undefined> {
  const text = await readOwnText(path, root, warnings);
  if (text === undefined) return undefined;
  const { fields, body } = await readFrontMatter(text);
  if (!fields) throw new Error('it needs a header between two --- lines, with a description.');
  const { data, error } = header.safeParse(fields);
  if (error) throw new Error(describeIssues(error));
  return {
    name: oneLine(data.name || basename(dirname(path)), 64),
    description: oneLine(data.description, 1024),
    path,
    body,
    forModel: !data['disable-model-invocation'],
    forPerson: data['user-invocable'] ?? true,
    expectsArguments: 'argument-hint' in fields,
    unused: unusedParts(path, fields, body),
  };
}
