/** `${VAR}` and `${VAR:-default}` in string values. A doubled `$` keeps the text as it is. */
import type { JsonObject } from '../../contract/blocks.js';
import type { Environment } from '../../secrets/index.js';
import { type KeyPath, mapStrings } from '../key-path.js';
import { type Problem, refuse } from './problems.js';

const REFERENCE = /\$(\$?)\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

/** Expanded when the hook runs, by its shell or by `allowedEnvVars`. The short form is a manifest's. */
const EXPANDED_LATER = /^(hooks\.\w+\.\d+\.hooks\.\d+\.)?(command|args|headers)(\.|$)/;

export interface Reference {
  path: KeyPath;
  name: string;
  value: string;
}

/** A variable that is not set is an error, except in an `unused` section, which is then left out. */
export function expandReferences(
  written: JsonObject,
  env: Environment,
  locate: (path: KeyPath) => string,
  unused: string[] = [],
): { values: JsonObject; references: Reference[] } {
  const references: Reference[] = [];
  const unset: Problem[] = [];
  const values = mapStrings(written, (text, path) => {
    if (EXPANDED_LATER.test(path.join('.'))) return text;
    const closed = upToLastBrace(text);
    const expanded = closed.replace(REFERENCE, (whole, escaped: string, name: string, fallback?: string) => {
      if (escaped) return whole.slice(1);
      const value = Object.hasOwn(env, name) ? env[name] : undefined;
      if (value) references.push({ path, name, value });
      else if (fallback === undefined) {
        unset.push({ path, message: `${name} is not set; set it, or give a default as in \${${name}:-default}` });
      }
      return value || (fallback ?? '');
    });
    return expanded + text.slice(closed.length);
  });
  const isNeeded = ({ path }: Problem): boolean => !unused.includes(String(path[0]));
  refuse(unset.filter(isNeeded), locate);
  for (const { path } of unset) delete values[String(path[0])];
  return { values, references };
}

/** Whether any string in `value` reads a variable. */
export function holdsReference(value: unknown): boolean {
  return [...upToLastBrace(JSON.stringify(value) ?? '').matchAll(REFERENCE)].some(([, escaped]) => !escaped);
}

/** No reference ends after the last `}`. To search past it from each unclosed default would take quadratic time. */
function upToLastBrace(text: string): string {
  return text.slice(0, text.lastIndexOf('}') + 1);
}
