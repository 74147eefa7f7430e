/** Claude Code's rule syntax, `Tool` or `Tool(specifier)`, and how its tool names map onto ours. */

import { posix } from 'node:path';
import ignore from 'ignore';
import type { JsonObject } from '../contract/blocks.js';

export interface Rule {
  /** As it was written. */
  text: string;
  tool: string;
  specifier?: string;
}

/** Deny and ask rules match broadly, and allow rules narrowly. */
export type Breadth = 'broad' | 'narrow';

/** Matching a path takes time to the power of its number of `**`. */
export const MOST_GLOBSTARS = 3;

export function parseRule(text: string): Rule {
  const [, tool = text, specifier] = /^([^(]+)\((.*)\)$/s.exec(text) ?? [];
  return { text, tool, specifier: specifier?.trim() === '*' ? undefined : specifier?.trim() };
}

/** `mcp__server` and `mcp__server__*` both name all of a server's tools. */
export function namesTool({ tool, specifier }: Rule, name: string, breadth: Breadth): boolean {
  if (breadth === 'narrow') return fitsName(tool, name) && (!tool.includes('*') || /^mcp__[^*]+__/.test(tool));
  // In a tool's name, each character of its server's that the API does not take has become an underscore.
  const written = tool.toLowerCase().replaceAll('.', '_');
  // In Claude Code, a bare `MultiEdit` only steers the model to Edit.
  if (written === 'multiedit' && specifier === undefined) return name.toLowerCase() === written;
  return namesOf(name).some((alias) => fitsName(written, alias.toLowerCase()));
}

function fitsName(written: string, name: string): boolean {
  return fitsWildcard(written, name) || (/^mcp__(?!.*__)/.test(written) && name.startsWith(`${written}__`));
}

/** With no `*` it is exact. A final ` *` or `:*` stands for any arguments, or none. */
export function fitsCommand(specifier: string, line: string): boolean {
  const prefix = /^(.*)[ :]\*$/s.exec(specifier)?.[1];
  if (prefix === undefined) return fitsWildcard(specifier, line);
  return fitsWildcard(prefix, line) || fitsWildcard(`${prefix} *`, line);
}

interface Folders {
  workspace: string;
  home: string;
}

/** A gitignore pattern, where `//` begins at the root, `~/` at the home folder and the rest at the workspace. */
export function fitsPath(specifier: string, path: string, folders: Folders, breadth: Breadth): boolean {
  const readings = breadth === 'broad' ? readingsOf(specifier, path, folders) : [specifier];
  return readings.some((reading) => fitsPattern(reading, path, folders, breadth));
}

/**
 * An absolute path, or one with `..`, is also read from the root. But in the workspace `/app`, a path in `/app` may
 * mean its folder `app`: a reading that starts above the workspace holds only for paths outside it.
 */
function readingsOf(specifier: string, path: string, { workspace }: Folders): string[] {
  const readings = shellReadings(specifier);
  const isInside = `${path}/`.startsWith(`${workspace}/`);
  const fromRoot = readings
    .filter((reading) => /^\/[^/]|^(\.\/)?\.\.\//.test(reading))
    .filter((reading) => !(isInside && reading.startsWith('/') && startsAboveWorkspace(reading, workspace)))
    .map((reading) => `/${posix.resolve(literally(workspace, 'path'), reading)}`);
  return [...new Set([specifier, ...readings, ...fromRoot])];
}

function fitsPattern(specifier: string, path: string, { workspace, home }: Folders, breadth: Breadth): boolean {
  const [, anchor, rest = ''] = /^(\/\/|~\/|\.?\/)?(.*)$/s.exec(specifier) ?? [];
  const base = anchor === '//' ? '/' : anchor === '~/' ? home : workspace;
  const anyDepth = breadth === 'broad' && rest.includes('/') ? '**/' : '';
  const pattern = (anchor ? '/' : anyDepth) + rest.replace(/^[#!]/, '\\$&');
  const within = posix.relative(base, path);
  if (within === '') return rest === '**';
  // An unanchored deny, such as Read(.env), also holds in the folders that config adds.
  const outside = within.split('/')[0] === '..';
  if (outside && (anchor || breadth === 'narrow')) return false;
  const matcher = ignore({ ignorecase: breadth === 'broad', allowRelativePaths: true }).add(pattern);
  return matcher.ignores(outside ? path.slice(1) : within);
}

/** A broad rule may also name the host bare, or give a URL, of which the host counts. */
export function fitsDomain(specifier: string, url: string, breadth: Breadth): boolean {
  if (breadth === 'narrow' && !specifier.startsWith('domain:')) return false;
  const host = URL.canParse(url) ? new URL(url).hostname.replace(/\.$/, '') : '';
  const written = specifier.replace(/^domain:\s*/i, '').toLowerCase();
  return fitsWildcard(breadth === 'broad' ? written.replace(/^[\w*]+:\/\/|(:\d+)?(\/.*)?$/g, '') : written, host);
}

/** `Tool(field:value)`. */
export function fitsField(specifier: string, input: JsonObject): boolean {
  const [, field = '', value = ''] = /^([\w-]+):\s*(.*)$/s.exec(specifier) ?? [];
  return Object.hasOwn(input, field) && fitsWildcard(value, String(input[field]));
}

/** Makes text match only itself, in a command or a path. */
export function literally(text: string, kind: 'command' | 'path'): string {
  return text.replace(kind === 'command' ? /\*/g : /[*?[\]\\]/g, '\\$&');
}

/** `*` spans anything, and `\*` is a star. It scans once, where a regular expression could backtrack without end. */
export function fitsWildcard(pattern: string, text: string): boolean {
  const [first = '', ...pieces] = pattern.split(/(?<!\\)\*/).map((piece) => piece.replaceAll('\\*', '*'));
  const last = pieces.pop();
  if (last === undefined) return text === first;
  if (!text.startsWith(first)) return false;
  let position = first.length;
  for (const piece of pieces) {
    const found = text.indexOf(piece, position);
    if (found < 0) return false;
    position = found + piece.length;
  }
  return text.length - last.length >= position && text.endsWith(last);
}

/** Each reading is matched against every path that a call touches. */
export const MOST_READINGS = 64;

const BRACES = /(?<![\\$])\{([^{}]*,[^{}]*)\}/;
const WORKSPACE_VARIABLE = /^\$(?:(PWD|(?:CLAUDE|PERDURE)_PROJECT_DIR)|\{(PWD|(?:CLAUDE|PERDURE)_PROJECT_DIR)\})\//;

/**
 * What the path in a deny or ask rule was probably meant to say. People write one as they would in a shell.
 * Without quotes, with `{a,b}` spelled out, and with the variables for the home folder and the workspace filled in.
 */
export function shellReadings(specifier: string): string[] {
  const plain = specifier
    .replace(/^(["'])(.*)\1$/s, '$2')
    .replace(/^\$(HOME|\{HOME\})\//, '~/')
    .replace(WORKSPACE_VARIABLE, './');
  let readings = [plain];
  while (readings.length <= MOST_READINGS && readings.some((reading) => BRACES.test(reading)))
    readings = [...new Set(readings.flatMap(withFirstBracesExpanded))];
  return readings;
}

/** Whether the pattern, up to its first wildcard, names the workspace or a folder above it. */
export function startsAboveWorkspace(absolutePattern: string, workspace: string): boolean {
  const fixed = absolutePattern.replace(/[^/]*[*?[].*$/s, '').replace(/\/*$/, '/');
  return `${workspace}/`.toLowerCase().startsWith(fixed.toLowerCase());
}

function withFirstBracesExpanded(pattern: string): string[] {
  const choices = BRACES.exec(pattern)?.[1]?.split(',');
  return choices?.map((choice) => pattern.replace(BRACES, () => choice.trim())) ?? [pattern];
}

/** For each of our tools, the other names under which it would do the same in Claude Code. The closest comes first. */
const ALIASES: Record<string, string[]> = {
  Append: ['Write', 'Edit', 'MultiEdit'],
  Edit: ['MultiEdit'],
  Agent: ['Task'],
  BashOutput: ['TaskOutput'],
  KillShell: ['KillBash', 'TaskStop'],
};

export const EDIT_TOOLS = ['Edit', 'Write', 'Append', 'MultiEdit', 'NotebookEdit'];
export const READ_TOOLS = ['Read', 'Glob', 'Grep', 'LS', 'NotebookRead'];

/** Names that are no typo, though a worker may have no such tool. */
export const FOREIGN_TOOLS = [
  ...Object.values(ALIASES).flat(),
  ...'NotebookEdit NotebookRead WebSearch TodoRead TodoWrite AskUserQuestion SlashCommand PowerShell LSP'.split(' '),
  ...'EnterPlanMode ExitPlanMode EnterWorktree ExitWorktree Monitor ToolSearch SendMessage'.split(' '),
  ...'TaskCreate TaskGet TaskList TaskUpdate CronCreate CronDelete CronList'.split(' '),
  ...'ListMcpResourcesTool ReadMcpResourceTool'.split(' '),
];

/** The tool's own name, then its aliases. */
export function namesOf(tool: string): string[] {
  return [tool, ...((Object.hasOwn(ALIASES, tool) && ALIASES[tool]) || [])];
}

/** Whether `name` is one of `names`, in any case. */
export function isAmong(name: string, names: string[]): boolean {
  return names.some((other) => other.toLowerCase() === name.toLowerCase());
}
