/** Finds the permission rules that can match nothing, since whoever wrote one believes that it guards something. */

import type { ToolSpec } from '../contract/blocks.js';
import { oneLine } from '../policy/text.js';
import { nearestName } from '../text/spelling.js';
import {
  type Breadth,
  EDIT_TOOLS,
  FOREIGN_TOOLS,
  isAmong,
  MOST_GLOBSTARS,
  MOST_READINGS,
  namesTool,
  parseRule,
  READ_TOOLS,
  type Rule,
  shellReadings,
  startsAboveWorkspace,
} from './rules.js';

/** What a worker has. A server none of whose tools are listed is taken to have any. */
export interface Inventory {
  tools: string[];
  servers: string[];
  /** With these, the field in `tool(field:value)` is checked too. */
  specs?: ToolSpec[];
  /** The folders that sessions are likely to work in. */
  workspaces?: string[];
}

interface Finding {
  text: string;
  /** The rule is wrong on every worker. One config often serves workers with different tools and servers. */
  certain: boolean;
}

/** Up to this length, names that differ in two letters are different words, as `Push` and `Bash` are. */
const SHORT_NAME = 5;

/** A deny or ask rule that cannot work is an error. An allow rule that cannot fails safe, and gets a warning. */
export function reviewRules(
  lists: Partial<Record<'allow' | 'ask' | 'deny', string[]>>,
  inventory: Inventory,
): { errors: string[]; warnings: string[] } {
  const review = { errors: [] as string[], warnings: [] as string[] };
  for (const list of ['allow', 'ask', 'deny'] as const) {
    for (const rule of (lists[list] ?? []).map(parseRule)) {
      const finding = reviewRule(rule, inventory, list === 'allow' ? 'narrow' : 'broad');
      if (!finding) continue;
      const severity = finding.certain && list !== 'allow' ? 'errors' : 'warnings';
      review[severity].push(`permissions.${list}: ${oneLine(rule.text, 200)} ${finding.text}`);
    }
  }
  return review;
}

function reviewRule(rule: Rule, inventory: Inventory, breadth: Breadth): Finding | undefined {
  const misnamed = nameFinding(rule, inventory, breadth);
  if (misnamed) return misnamed;
  const problem = specifierProblem(rule, breadth, inventory.specs ?? []);
  if (problem) return matchesNothing(problem, true);
  if (breadth === 'narrow') return undefined;
  if (isAbsentServer(rule, inventory)) return matchesNothing('this worker has no such MCP server.', false);
  return ambiguousPath(rule, inventory);
}

function nameFinding(rule: Rule, { tools, servers }: Inventory, breadth: Breadth): Finding | undefined {
  const known = [...tools, ...FOREIGN_TOOLS];
  if (known.some((name) => namesTool(rule, name, breadth))) return undefined;
  const server = serverOf(rule);
  const isListed = tools.some((name) => name.startsWith(`mcp__${server}__`));
  if (server === undefined || isListed) {
    const near = nearMiss(rule.tool, known);
    if (near || isListed) return matchesNothing(`there is no such tool.${hint(near)}`, true);
    return matchesNothing('this worker has no such tool.', false);
  }
  const near = isAbsentServer(rule, { tools, servers }) ? nearMiss(server, servers) : undefined;
  return near ? matchesNothing(`there is no such MCP server.${hint(near)}`, true) : undefined;
}

function nearMiss(written: string, known: string[]): string | undefined {
  const near = nearestName(written, known);
  if (!near || written.length > SHORT_NAME) return near;
  const unmatched = [...near.toLowerCase()].reduce((rest, letter) => rest.replace(letter, ''), written.toLowerCase());
  return unmatched.length <= 1 ? near : undefined;
}

function ambiguousPath({ tool, specifier = '' }: Rule, { workspaces = [] }: Inventory): Finding | undefined {
  const absolute = isAmong(tool, PATH_TOOLS) ? shellReadings(specifier).filter((path) => /^\/[^/*?[]/.test(path)) : [];
  const workspace = workspaces.find((folder) => absolute.some((path) => startsAboveWorkspace(path, folder)));
  if (!workspace) return undefined;
  const text = `does not cover all of ${workspace}, where / is the workspace. Start it with ./ to say so, or // for the root.`;
  return { text, certain: false };
}

function matchesNothing(why: string, certain: boolean): Finding {
  return { text: `can match nothing: ${why}`, certain };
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

const PATH_TOOLS = [...READ_TOOLS, ...EDIT_TOOLS];
const TAKE_A_SPECIFIER = [
  ...PATH_TOOLS,
  ...FOREIGN_TOOLS.filter((name) => name !== 'WebSearch'),
  'Bash',
  'WebFetch',
  'Skill',
  'Agent',
];

/** Syntax from elsewhere, which in a gitignore pattern would be taken as part of a file's name. */
const PATH_MISTAKES: [RegExp, string][] = [
  [/^\^|\\\..*\$$|^\.[*+]\\\./, 'a path is a gitignore pattern, not a regular expression.'],
  [/(?<!\\)(, |\|)/, 'give each path a rule of its own. If that character is in the name, put \\ before it.'],
  [/:\*$/, ':* is for commands. End a path in * or /**.'],
  [/^!/, 'a path cannot be negated.'],
  [/(?<!\\)\$\{?[A-Z][A-Z\d_]+\}?(\/|$)/, 'only $HOME, $PWD and $CLAUDE_PROJECT_DIR are filled in, at the start.'],
  [/\\\w/, 'separate folders with /.'],
];
const BUILT_IN_FIELDS: Record<string, string[]> = {
  bash: ['command', 'timeout', 'description', 'run_in_background'],
  webfetch: ['domain', 'url', 'prompt'],
};

/** Finds what is wrong between a rule's brackets. Each function gives the advice for its author, or undefined. */
function specifierProblem({ tool, specifier }: Rule, breadth: Breadth, specs: ToolSpec[]): string | undefined {
  if (specifier === undefined) return undefined;
  if (specifier === '') return 'its brackets are empty.';
  if (/^[^(]*\)[,; ]+\w+\(/.test(specifier)) return 'give each rule as a string of its own.';
  const isPath = isAmong(tool, PATH_TOOLS);
  if ((isPath || tool.includes('*')) && specifier.split('**').length > MOST_GLOBSTARS + 1)
    return `a path may hold ** ${MOST_GLOBSTARS} times at most.`;
  if (isPath) return pathProblem(specifier, breadth);
  if (isAmong(tool, TAKE_A_SPECIFIER)) return misspeltField(tool, specifier);
  if (tool.includes('*')) return undefined;
  const field = /^([\w-]+):/.exec(specifier)?.[1];
  return field ? unknownField(tool, field, specs) : `write ${tool} alone, or ${tool}(field:value).`;
}

function pathProblem(specifier: string, breadth: Breadth): string | undefined {
  if (/^(file_path|path|pattern):/.test(specifier)) return undefined;
  const readings = shellReadings(specifier);
  if (readings.length > MOST_READINGS) return `its braces may stand for ${MOST_READINGS} paths at most.`;
  if (breadth === 'narrow' && readings[0] !== specifier)
    return 'an allow rule takes quotes, braces and variables as part of the name.';
  return PATH_MISTAKES.find(([mistake]) => readings.some((reading) => mistake.test(reading)))?.[1];
}

/** `Bash(npm:*)` and `WebFetch(localhost:8080)` name no field, so only a near miss of one is a mistake. */
function misspeltField(tool: string, specifier: string): string | undefined {
  const field = /^([\w-]+):(?!\*$|\/\/)/.exec(specifier)?.[1];
  const fields = BUILT_IN_FIELDS[tool.toLowerCase()] ?? [];
  const near = field && !isAmong(field, fields) && nearestName(field, fields);
  return near ? `${tool} has no field ${field}. Did you mean ${near}?` : undefined;
}

function unknownField(tool: string, field: string, specs: ToolSpec[]): string | undefined {
  const schema = specs.find(({ name }) => isAmong(tool, [name]))?.inputSchema;
  const fields = Object.keys(schema?.properties ?? {});
  if (fields.length === 0 || fields.includes(field) || schema?.additionalProperties) return undefined;
  return `${tool} has no field ${field}. Its fields are ${fields.slice(0, 20).join(', ')}.`;
}
