/** The steps from each version of the file to the next. They edit the text as written, so comments and references stay. */

import { isObject } from '../../contract/blocks.js';
import { type KeyPath, valueAt } from '../key-path.js';
import { commentOut, setValue, valuesOf } from './document.js';
import type { Problem } from './problems.js';
import { holdsReference } from './references.js';

interface MigrationLog {
  /** Tells the user of a setting that has no effect any more. */
  ignored(problem: Problem): void;
  /** Stops the load, and leaves the file alone. */
  refuse(problem: Problem): void;
}

/** `MIGRATIONS[n]` takes version n to n + 1. The caller sets `version`. */
export const MIGRATIONS: ((text: string, log: MigrationLog) => string)[] = [adoptOutputLimits];

/** Where Claude Code's settings keep the output limits, and where we do. The first that is given wins. */
const OUTPUT_LIMITS: [from: KeyPath, to: KeyPath][] = [
  [['env', 'PERDURE_MAX_OUTPUT_TOKENS'], ['maxOutputTokens']],
  [['env', 'CLAUDE_CODE_MAX_OUTPUT_TOKENS'], ['maxOutputTokens']],
  [['bashOutputMaxChars'], ['bash', 'maxOutputLength']],
  [
    ['env', 'BASH_MAX_OUTPUT_LENGTH'],
    ['bash', 'maxOutputLength'],
  ],
];

function adoptOutputLimits(original: string, log: MigrationLog): string {
  const values = valuesOf(original);
  const adopted = new Set<string>();
  let text = original;
  for (const [from, to] of OUTPUT_LIMITS) {
    const limit = valueAt(values, from);
    if (limit === undefined || limit === '' || holdsReference(limit)) continue;
    if (!/^\s*[1-9]\d{0,14}\s*$/.test(String(limit))) {
      log.refuse({ path: from, message: 'expected a positive whole number' });
    }
    if (valueAt(valuesOf(text), to) === undefined) text = setValue(text, to, Number(limit));
    adopted.add(from.join('.'));
  }
  if (adopted.has('bashOutputMaxChars')) text = commentOut(text, ['bashOutputMaxChars']);
  if (!isObject(values.env)) return text;
  for (const name of Object.keys(values.env).filter((name) => !adopted.has(`env.${name}`))) {
    log.ignored({ path: ['env', name], message: "set it in the worker's environment" });
  }
  return commentOut(text, ['env']);
}
