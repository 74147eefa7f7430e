/** Holding an answer against the session's JSON Schema. It asks nothing of the endpoint, so it works with any model. */

import type { JsonObject } from '../../contract/blocks.js';
import { clip, messageOf } from '../../policy/text.js';
import { TooSlow } from '../../system/thread.js';
import { faultsAgainst, problemOfSchema, VALIDATOR } from '../../tools/schema.js';

/** Why the schema cannot be used, if it cannot. */
export async function schemaProblem(schema: JsonObject): Promise<string | undefined> {
  const problem = await problemOfSchema(schema).catch(messageOf);
  return problem && clip(problem, 500);
}

/** The JSON value of an answer, which may be in a code fence. */
export function parseAnswer(text: string): { output: unknown } | { invalid: string } {
  try {
    return { output: JSON.parse(text.trim().replace(/^```\w*\n(.*)```$/s, '$1')) };
  } catch (error) {
    return { invalid: `it is not JSON (${clip(messageOf(error), 300)})` };
  }
}

export async function checkAnswer(schema: JsonObject, text: string): Promise<ReturnType<typeof parseAnswer>> {
  const parsed = parseAnswer(text);
  if ('invalid' in parsed) return parsed;
  try {
    const faults = await faultsAgainst(schema, parsed.output, 'the answer');
    return faults.length === 0 ? parsed : { invalid: clip(faults.join('; '), 1000) };
  } catch (error) {
    if (!(error instanceof TooSlow)) throw new Error(`outputSchema cannot be checked: ${messageOf(error)}`);
    // A pattern backtracks longest on text that it does not match.
    return { invalid: `checking it took more than ${VALIDATOR.seconds} s, so a string probably misses its pattern` };
  }
}
