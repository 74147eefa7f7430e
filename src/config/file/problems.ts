/** Turns the schema's complaints into messages that name the place and what was expected. */

import { z } from 'zod';
import { isObject, type JsonObject } from '../../contract/blocks.js';
import { clip } from '../../policy/text.js';
import { nearestName } from '../../text/spelling.js';
import { type KeyPath, mapStrings, valueAt } from '../key-path.js';
import { ConfigError } from '../loaded.js';
import { configSchema } from '../schema.js';

type JsonSchema = z.core.JSONSchema.JSONSchema;

/** More than this many at once help nobody. */
const MOST_SHOWN = 10;

/** It never quotes the value, which may be a secret. */
export interface Problem {
  path: KeyPath;
  message: string;
  unknownKey?: { near?: string };
}

export function problemsIn(schema: z.ZodType, values: unknown): Problem[] {
  const issues = schema.safeParse(values).error?.issues;
  if (!issues) return badMatchers(values);
  const shape = z.toJSONSchema(schema, { io: 'input' });
  return [...issues.flatMap((issue) => explain(issue, [], shape, values)), ...badMatchers(values)];
}

export function refuse(problems: Problem[], locate: (path: KeyPath) => string): void {
  if (problems.length === 0) return;
  const lines = problems
    .slice(0, MOST_SHOWN)
    .map(({ path, message }) => `${locate(path)}: ${clip(path.join('.'), 200)}: ${message}`);
  const rest = problems.length > MOST_SHOWN ? [`… and ${problems.length - MOST_SHOWN} more.`] : [];
  throw new ConfigError([...lines, ...rest].join('\n'));
}

function explain(issue: z.core.$ZodIssue, outer: KeyPath, shape: JsonSchema, values: unknown): Problem[] {
  const path = [...outer, ...(issue.path as KeyPath)];
  if (issue.code === 'unrecognized_keys') return issue.keys.map((key) => unknownKey([...path, key], shape));
  if (issue.code === 'invalid_key') {
    if (keysAt(shape, path.slice(0, -1)).length > 0) return [unknownKey(path, shape)];
    return [{ path, message: issue.issues[0]?.message ?? issue.message }];
  }
  if (issue.code === 'invalid_union' && issue.errors.length > 0 && isObject(valueAt(values, path))) {
    const branches = issue.errors.map((branch) => branch.flatMap((inner) => explain(inner, path, shape, values)));
    return branches.reduce((closest, branch) => (branch.length < closest.length ? branch : closest));
  }
  if (issue.code === 'invalid_format' && issue.format === 'url') {
    return [{ path, message: 'expected a URL that starts with http:// or https://' }];
  }
  return [{ path, message: issue.message.replace(/^[\w ]+[:.] expected/i, 'expected') }];
}

function unknownKey(path: KeyPath, shape: JsonSchema): Problem {
  const key = String(path.at(-1));
  const known = keysAt(shape, path.slice(0, -1)).filter((name) => name !== key);
  const near = nearestName(key, known);
  const hint = near ? `did you mean "${near}"?` : `expected one of ${known.join(', ')}`;
  return { path, message: `unknown key; ${hint}`, unknownKey: { near } };
}

function keysAt(shape: JsonSchema | boolean | undefined, path: KeyPath): string[] {
  if (typeof shape !== 'object') return [];
  const branches = shape.anyOf ?? shape.oneOf;
  if (branches) return [...new Set(branches.flatMap((branch) => keysAt(branch, path)))];
  const [key, ...rest] = path;
  if (typeof key === 'number') return keysAt(shape.items as JsonSchema | undefined, rest);
  if (key !== undefined) return keysAt(shape.properties?.[key] ?? shape.additionalProperties, rest);
  const listed = typeof shape.propertyNames === 'object' ? shape.propertyNames.enum : undefined;
  return listed?.map(String) ?? Object.keys(shape.properties ?? {});
}

/** A matcher that cannot be compiled would leave its guard off unnoticed. */
function badMatchers(values: unknown): Problem[] {
  const problems: Problem[] = [];
  mapStrings(values, (text, path) => {
    const isMatcher = /^(hooks\.\w+\.\d+\.)?matcher$/.test(path.join('.'));
    try {
      if (isMatcher && text !== '*') new RegExp(text);
    } catch {
      problems.push({ path, message: 'expected names such as Edit|Write, or a valid regular expression' });
    }
    return text;
  });
  return problems;
}

/** Values that Claude Code has and we lack. Where `whole` is set, the handler or server around the value goes. */
const UNSUPPORTED: { key: RegExp; values: unknown[]; whole: boolean }[] = [
  {
    key: /^hooks\.\w+\.\d+\.hooks\.\d+\.(type|shell)$/,
    values: ['prompt', 'agent', 'mcp_tool', 'powershell'],
    whole: true,
  },
  { key: /^mcpServers\..+\.type$/, values: ['sse', 'ws', 'sdk'], whole: true },
  { key: /^mcpServers\..+\.disabled$/, values: [true], whole: true },
  { key: /^permissions\.defaultMode$/, values: ['auto'], whole: false },
];

/**
 * What a file without a version may hold that means nothing here: most often, the rest of Claude Code's settings.
 * A list's items are returned in order, and no problem's path lies inside another's.
 */
export function foreignSettings(values: JsonObject): Problem[] {
  const problems = problemsIn(configSchema, values);
  const unsupported = unsupportedIn(values, []);
  const unknown = problems
    .filter((problem) => problem.unknownKey && !unsupported.some(({ path }) => isInside(problem.path, path)))
    .map((problem) => (problem.unknownKey?.near ? problem : { ...problem, message: 'it means nothing to Perdure' }));
  return [...unsupported.filter((item) => !unknown.some(({ path }) => isInside(item.path, path))), ...unknown];
}

function unsupportedIn(value: unknown, path: KeyPath): Problem[] {
  if (Array.isArray(value)) return value.flatMap((item, index) => unsupportedIn(item, [...path, index]));
  if (!isObject(value)) return [];
  const found: Problem[] = [];
  for (const [key, item] of Object.entries(value)) {
    const inner = [...path, key];
    const rule = UNSUPPORTED.find((rule) => rule.key.test(inner.join('.')) && rule.values.includes(item));
    const message = `${key} ${JSON.stringify(item)} is not supported`;
    if (rule?.whole) return [{ path, message }];
    found.push(...(rule ? [{ path: inner, message }] : unsupportedIn(item, inner)));
  }
  return found;
}

function isInside(inner: KeyPath, outer: KeyPath): boolean {
  return outer.every((key, index) => inner[index] === key);
}
