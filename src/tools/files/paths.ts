/** The paths that file tools are given, and those that they show. */
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { basename, dirname, join, relative } from 'node:path';
import { contains, expandLeadingHome, resolveToolPath } from '../../host/paths.js';
import type { Access, CallContext, ToolScope } from '../tool.js';
import { folded, oddCharactersIn } from './near-match.js';

/** A first folder that only a shell would understand, such as `~bob`, `$TMPDIR` or `file:`. */
const UNEXPANDED = /^(~[\w.-]+|\$[A-Z_][A-Z\d_]*|\$\{\w+\}|%\w+%|[a-z]+:(?=\/\/))(?=\/)/;

/** The gate judges the very path that the tool will use. */
export function fileAccess(kind: 'read' | 'edit', path: string, { workspace }: ToolScope): Access {
  return { kind, path: resolveToolPath(workspace, path) };
}

/** Relative where that is shorter. */
export function shownPath(path: string, workspace: string): string {
  if (!contains(workspace, path)) return path;
  const inside = relative(workspace, path);
  return expandLeadingHome(inside) === inside ? inside : `./${inside}`;
}

/** Throws where a write would make a folder out of what was meant to be expanded. */
export function requireExpanded(given: string, workspace: string): void {
  const first = UNEXPANDED.exec(expandLeadingHome(given))?.[0];
  if (first === undefined || existsSync(join(workspace, first))) return;
  throw new Error(`${first} is not expanded in a path. Give the real path, or ./${given} for a folder of that name.`);
}

/** The error for a path that does not exist. A near match is named and not opened, since no rule or hook has seen it. */
export async function notFound(path: string, call: CallContext): Promise<Error> {
  const near = await nearName(path, call);
  return new Error(`${path} does not exist.${near ? ` ${near}` : ''}`);
}

/** Says which existing path differs from this missing one only in ways that are hard to see. */
export async function nearName(path: string, { mayRead }: CallContext): Promise<string | undefined> {
  const near = await lookAlike(path);
  if (near === undefined || near === path || !mayRead(near)) return undefined;
  return `There is one with nearly the same name: ${near}${oddCharactersIn(near, path)}`;
}

async function lookAlike(path: string): Promise<string | undefined> {
  if (existsSync(path) || dirname(path) === path) return path;
  const folder = await lookAlike(dirname(path));
  if (folder === undefined) return undefined;
  const wanted = folded(basename(path));
  const name = (await readdir(folder).catch(() => [])).find((candidate) => folded(candidate) === wanted);
  return name && join(folder, name);
}
