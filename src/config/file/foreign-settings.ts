/** What a file without a version may hold that means nothing here: most often, the rest of Claude Code's settings. */
import type { JsonObject } from '../../contract/blocks.js';
import { isObject, type KeyPath } from '../key-path.js';
import { configSchema } from '../schema.js';
import { type Problem, problemsIn } from './problems.js';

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

/** A list's items come in their order. None lies inside another. */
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
