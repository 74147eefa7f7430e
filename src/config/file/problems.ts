/** Turns the schema's complaints into messages that name the place and what was expected. */

import { z } from 'zod';
import { clip } from '../../policy/text.js';
import { nearestName } from '../../text/spelling.js';
import { isObject, type KeyPath, mapStrings, valueAt } from '../key-path.js';
import { ConfigError } from '../loaded.js';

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
