/** Finds the permission rules that can match nothing, since whoever wrote one believes that it guards something. */
import { nearestName } from '../spelling.js';
import { oneLine } from '../text.js';
import { namesTool, parseRule, type Rule } from './rules.js';
import { EDIT_TOOLS, FOREIGN_TOOLS, isAmong, READ_TOOLS } from './tool-names.js';

/** What a worker has. A server none of whose tools are listed is taken to have any. */
export interface Inventory {
  tools: string[];
  servers: string[];
}

const PATH_TOOLS = [...READ_TOOLS, ...EDIT_TOOLS];
const TAKE_A_SPECIFIER = [
  ...PATH_TOOLS,
  ...FOREIGN_TOOLS.filter((name) => name !== 'WebSearch'),
  'Bash',
  'WebFetch',
  'Skill',
  'Agent',
];
/** Matching takes time to the power of this. */
const MOST_GLOBSTARS = 3;

/** A deny or ask rule that cannot work is an error. An allow rule that cannot fails safe, and gets a warning. */
export function reviewRules(
  lists: Partial<Record<'allow' | 'ask' | 'deny', string[]>>,
  inventory: Inventory,
): { errors: string[]; warnings: string[] } {
  const review = { errors: [] as string[], warnings: [] as string[] };
  for (const list of ['allow', 'ask', 'deny'] as const) {
    for (const rule of (lists[list] ?? []).map(parseRule)) {
      const about = `permissions.${list}: ${oneLine(rule.text, 200)} can match nothing:`;
      const problem = nameProblem(rule, inventory, list === 'allow') ?? specifierProblem(rule);
      if (problem) review[list === 'allow' ? 'warnings' : 'errors'].push(`${about} ${problem}`);
      // One config often serves workers with different servers.
      else if (list !== 'allow' && isAbsentServer(rule, inventory))
        review.warnings.push(`${about} this worker has no such MCP server.`);
    }
  }
  return review;
}

function specifierProblem({ tool, specifier }: Rule): string | undefined {
  if (specifier === undefined) return undefined;
  if (specifier === '') return 'its brackets are empty.';
  if (/^[^(]*\)[,; ]+\w+\(/.test(specifier)) return 'give each rule as a string of its own.';
  if ((isAmong(tool, PATH_TOOLS) || tool.includes('*')) && specifier.split('**').length > MOST_GLOBSTARS + 1)
    return `a path may hold ** ${MOST_GLOBSTARS} times at most.`;
  if (isAmong(tool, TAKE_A_SPECIFIER) || tool.includes('*') || /^[\w-]+:/.test(specifier)) return undefined;
  return `write ${tool} alone, or ${tool}(field:value).`;
}

function nameProblem(rule: Rule, { tools, servers }: Inventory, allows: boolean): string | undefined {
  const known = [...tools, ...FOREIGN_TOOLS];
  if (known.some((name) => namesTool(rule, name, allows ? 'narrow' : 'broad'))) return undefined;
  const server = serverOf(rule);
  const isListed = tools.some((name) => name.startsWith(`mcp__${server}__`));
  if (server === undefined || isListed) return `there is no such tool.${hint(nearestName(rule.tool, known))}`;
  const near = isAbsentServer(rule, { tools, servers }) ? nearestName(server, servers) : undefined;
  return near && `there is no such MCP server.${hint(near)}`;
}

function isAbsentServer(rule: Rule, { servers }: Inventory): boolean {
  const server = serverOf(rule);
  const plain = (name: string): string => name.replace(/[^\w-]/g, '_');
  return server !== undefined && !server.includes('*') && !isAmong(plain(server), servers.map(plain));
}

function serverOf({ tool }: Rule): string | undefined {
  return /^mcp__(.+?)(__|$)/i.exec(tool)?.[1];
}

function hint(name: string | undefined): string {
  return name ? ` Did you mean ${name}?` : '';
}
