/** The ways in which a change would lose what the model did not mean to lose. Each check throws to refuse it. */

import type { FileVersion } from '../../contract/transcript.js';
import { MASK } from '../../host/secrets.js';
import type { CallContext, ToolServices } from '../tool.js';
import { abbreviationIn } from './abbreviation.js';

/**
 * A file may be replaced only if all that happened to it, since the model last read or wrote the whole, was the model's
 * own doing. One that it has never seen may be replaced too: no copy of that is out of date.
 */
export async function requireSeen({ path, hash }: FileVersion, name: string, call: CallContext): Promise<void> {
  let expected = hash;
  for await (const known of call.knownFiles?.() ?? []) {
    if (known.path !== path) continue;
    if (known.hash !== expected)
      throw new Error(`${name} has changed since you last saw it, so it was left alone. Read it again, then write.`);
    if (known.from === undefined) return;
    expected = known.from;
  }
}

export function requireSecretsKept(before: string, after: string, name: string, { redact }: ToolServices): void {
  const secretsIn = (text: string): number => redact(text).split(MASK).length - text.split(MASK).length;
  if (!addsMask(before, after) || secretsIn(after) >= secretsIn(before)) return;
  throw new Error(
    `${name} holds a secret that you see as ${MASK}. This would put that word in its place, so the file was left ` +
      'alone. Use Edit on the text around the secret.',
  );
}

export function requireUnabbreviated(before: string, after: string, name: string): void {
  const line = abbreviationIn(before, after);
  if (line === undefined) return;
  throw new Error(
    `The text is abbreviated: the line "${line}" would take the place of real lines, so ${name} was left alone. Give ` +
      'the text in full, or use Edit on only what changes. If you do mean that line, add it in a call of its own.',
  );
}

export function addsMask(before: string, after: string): boolean {
  if (!after.includes(MASK)) return false;
  const masked = (text: string): string[] => text.split(/\r?\n/).filter((line) => line.includes(MASK));
  const old = new Set(masked(before));
  return masked(after).some((line) => !old.has(line));
}
