/** Subagents that are set up in advance: a Markdown file each, with a header and then its prompt. */
import { basename, join } from 'node:path';
import { z } from 'zod';
import { describeIssues } from '../../contract/input.js';
import { modelId } from '../../contract/models.js';
import { PERMISSION_MODES, type PermissionMode } from '../../contract/permissions.js';
import type { Role } from '../../contract/waiting.js';
import { messageOf, oneLine } from '../../policy/text.js';
import { listOf, markdownFiles, readFrontMatter, readOwnText } from './markdown.js';

/** Claude Code's name for a subagent with no definition. */
export const GENERAL_PURPOSE = 'general-purpose';

const AGENT_FOLDERS = ['.claude/agents', '.perdure/agents'];

const header = z.object({
  name: z.coerce.string().nullish(),
  description: z.string(),
  tools: z.unknown().optional(),
  'disallowed-tools': z.unknown().optional(),
  model: modelId.nullish(),
  'permission-mode': z.enum(PERMISSION_MODES).optional(),
  'max-turns': z.coerce.number().int().positive().optional(),
  // It means something only to Claude Code's own screen.
  color: z.unknown().optional(),
});

export interface AgentDefinition {
  description: string;
  role: Omit<Role, 'background'>;
  model?: string;
  permissionMode?: PermissionMode;
  maxSteps?: number;
}

/** `folders` are the project's, from its root down. Of two with one name, the nearer stands, and then Perdure's own. */
export async function findAgents(folders: string[]): Promise<{ agents: AgentDefinition[]; warnings: string[] }> {
  const [root = ''] = folders;
  const agents = new Map<string, AgentDefinition>();
  const warnings: string[] = [];
  for (const folder of folders.flatMap((base) => AGENT_FOLDERS.map((name) => join(base, name)))) {
    for (const path of await markdownFiles(folder, root, warnings)) {
      try {
        const agent = await readAgent(path, root, warnings);
        if (agent) agents.set(agent.role.type.toLowerCase(), agent);
      } catch (error) {
        warnings.push(`The subagent ${path} is left out: ${oneLine(messageOf(error), 300)}`);
      }
    }
  }
  return { agents: [...agents.values()], warnings };
}

async function readAgent(path: string, root: string, warnings: string[]): Promise<AgentDefinition | undefined> {
  const text = await readOwnText(path, root, warnings);
  if (text === undefined) return undefined;
  const { fields, body: prompt } = await readFrontMatter(text);
  if (!fields) throw new Error('it needs a header between two --- lines, with a description.');
  const { data, error } = header.safeParse(fields);
  if (error) throw new Error(describeIssues(error));

  const listed = data.tools === undefined || data.tools === null ? undefined : toolsIn(data.tools);
  // To offer all of Bash for `Bash(git diff *)` would give more than the author meant to.
  const patterns = listed?.filter((tool) => tool.includes('(')) ?? [];
  const unused = [...Object.keys(fields).filter((field) => !Object.hasOwn(header.shape, field)), ...patterns];
  if (unused.length > 0) warnings.push(`The subagent ${path} does without ${oneLine(unused.join(', '), 300)}.`);

  return {
    description: oneLine(data.description, 1024),
    role: {
      type: oneLine(data.name ?? basename(path, '.md'), 64),
      prompt,
      tools: listed?.filter((tool) => !patterns.includes(tool)),
      disallowedTools: toolsIn(data['disallowed-tools']),
    },
    model: data.model === 'inherit' ? undefined : (data.model ?? undefined),
    permissionMode: data['permission-mode'],
    maxSteps: data['max-turns'],
  };
}

/** People also put spaces between names. Read as one name, those of `disallowedTools` would forbid nothing. */
function toolsIn(field: unknown): string[] {
  return listOf(field).flatMap((item) => item.match(/(?:\([^()]*\)|[^\s;])+/g) ?? []);
}
