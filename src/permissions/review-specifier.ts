/** Finds what is wrong between a rule's brackets. Each function gives the advice for its author, or undefined. */
import type { ToolSpec } from '../contract/blocks.js';
import { nearestName } from '../text/spelling.js';
import { MOST_READINGS, shellReadings } from './path-readings.js';
import type { Breadth, Rule } from './rules.js';
import { EDIT_TOOLS, FOREIGN_TOOLS, isAmong, READ_TOOLS } from './tool-names.js';

export const PATH_TOOLS = [...READ_TOOLS, ...EDIT_TOOLS];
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

export function specifierProblem({ tool, specifier }: Rule, breadth: Breadth, specs: ToolSpec[]): string | undefined {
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
