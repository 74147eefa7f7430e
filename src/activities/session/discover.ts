import { endOf, messageOf } from '../../policy/text.js';
import { readInstructions } from '../../tools/workspace/instructions.js';
import { listMemories } from '../../tools/workspace/memories.js';
import { findSkills } from '../../tools/workspace/skills.js';
import type { ActivityContext } from '../shared/context.js';

/** Characters of memory, newest last, that a session loads. */
const MEMORY_LIMIT = 16_000;

export async function discover(
  activity: ActivityContext,
  workspace: string,
): Promise<{ sections: (string | undefined)[]; hasSkills: boolean; warnings: string[] }> {
  const unreadable: string[] = [];
  const [instructions, { skills: all, warnings }, memories] = await Promise.all([
    readInstructions(workspace, unreadable).catch(
      (error) => void unreadable.push(`Instructions are left out: ${messageOf(error)}.`),
    ),
    findSkills(workspace, activity.home),
    listMemories(workspace),
  ]);
  const skills = all.filter(({ forModel }) => forModel);
  const section = (heading: string, text = ''): string | undefined => (text ? `# ${heading}\n${text}` : undefined);
  const sections = [
    section(`The workspace's instructions (${instructions?.file})`, instructions?.text),
    section(
      'Skills: load one with Skill when it fits the task',
      skills.map(({ name, description }) => `- ${name}: ${description}`).join('\n'),
    ),
    section('Remembered from earlier sessions', endOf(memories.map(({ text }) => text).join('\n'), MEMORY_LIMIT)),
  ];
  return { sections, hasSkills: skills.length > 0, warnings: [...unreadable, ...warnings] };
}
