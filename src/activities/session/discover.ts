import { relative } from 'node:path';
import type { SessionSpec } from '../../contract/transcript.js';
import { endOf, oneLine } from '../../policy/text.js';
import { surveyProject } from '../../tools/workspace/index.js';
import { listMemories } from '../../tools/workspace/memories.js';
import type { ActivityContext } from '../shared/context.js';
import { gateOf } from '../shared/gate.js';

/** Characters of memory, newest last, that a session loads. */
const MEMORY_LIMIT = 16_000;

/** Imports obey the session's deny rules. */
export async function discover(
  activity: ActivityContext,
  spec: SessionSpec,
): Promise<{ sections: (string | undefined)[]; hasSkills: boolean; warnings: string[] }> {
  const { home, config } = activity;
  const { workspace } = spec;
  const gate = gateOf(activity, spec);
  const [project, memories] = await Promise.all([
    surveyProject({ workspace, home, roots: config.worker.roots }, (path) => gate.mayInclude(path)),
    listMemories(workspace),
  ]);
  const skills = project.skills.filter(({ forModel }) => forModel);
  const section = (heading: string, text = ''): string | undefined => (text ? `# ${heading}\n${text}` : undefined);
  const sections = [
    ...project.instructions.map(({ path, text }) =>
      section(`The workspace's instructions (${relative(workspace, path)})`, text),
    ),
    section(
      'Skills: load one with Skill when it fits the task',
      skills.map(({ name, description }) => `- ${name}: ${description}`).join('\n'),
    ),
    section('Remembered from earlier sessions', endOf(memories.map(({ text }) => text).join('\n'), MEMORY_LIMIT)),
  ];
  return { sections, hasSkills: skills.length > 0, warnings: inOneLine(project.warnings, workspace) };
}

function inOneLine(warnings: string[], workspace: string): string[] {
  if (warnings.length <= 1) return warnings;
  return [`${oneLine(warnings.join(' ').replaceAll(`${workspace}/`, ''), 800)} \`perdure doctor\` lists them all.`];
}
