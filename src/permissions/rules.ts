/** Claude Code's rule syntax: `Tool` or `Tool(specifier)`. */

import { posix } from 'node:path';
import ignore from 'ignore';
import type { JsonObject } from '../contract/blocks.js';
import { shellReadings, startsAboveWorkspace } from './path-readings.js';
import { namesOf } from './tool-names.js';

export interface Rule {
  /** As it was written. */
  text: string;
  tool: string;
  specifier?: string;
}

/** Deny and ask rules match broadly, and allow rules narrowly. */
export type Breadth = 'broad' | 'narrow';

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
