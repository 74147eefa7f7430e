/**
 * Finds a refusal in output that is not one well-formed answer: among log lines, with a quote unescaped, or with a
 * field in the wrong place. Nothing else is taken from such output, since noise must never allow or rewrite a call.
 */
import { stripVTControlCharacters } from 'node:util';

const DENIAL = /["'](?:permission_?Decision|decision|behavior)["']\s*:\s*["'](?:deny|block)["']/i;
const QUESTION = /["']permission_?Decision["']\s*:\s*["']ask["']/i;
const HALT = /["']continue["']\s*:\s*false/i;
const REASON_FIELDS = ['permissionDecisionReason', 'stopReason', 'reason', 'message'];

export function buriedRefusal(output: string): { kind: 'halt' | 'deny' | 'ask'; reason?: string } | undefined {
  // Text in UTF-16 has a NUL beside each letter, and `jq -C` a colour code.
  const text = stripVTControlCharacters(output).replaceAll('\0', '');
  const kind = HALT.test(text) ? 'halt' : DENIAL.test(text) ? 'deny' : QUESTION.test(text) ? 'ask' : undefined;
  return kind && { kind, reason: REASON_FIELDS.map((field) => stringAt(field, text)).find(Boolean) };
}

function stringAt(field: string, text: string): string | undefined {
  const quoted = new RegExp(`"${field}"\\s*:\\s*("(?:[^"\\\\\\n]|\\\\.){0,10000}")`).exec(text)?.[1];
  try {
    return quoted && JSON.parse(quoted);
  } catch {
    return quoted;
  }
}
