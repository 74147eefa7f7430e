/** What a call of a file tool changes, as the lines of a unified diff. */
import { structuredPatch } from 'diff';
import type { JsonObject } from '../contract/blocks.js';

/** Past this many changed lines the search is slow, and the whole old text is shown as replaced by the new. */
const LONGEST_EDIT = 1000;
const CONTEXT_LINES = 2;

export interface Change {
  /** Each begins with `+`, `-`, a space, or `@` or `\` for a remark. They are not yet printable. */
  lines: string[];
  /** The fields of the input that the lines stand for. */
  fields: string[];
}

/** Undefined for other tools. `existing` is the text that a `Write` would replace, where that is known. */
export function changeOf(tool: string, input: JsonObject, existing?: string): Change | undefined {
  const { content, old_string: before, new_string: after } = input;
  if (tool === 'Edit' && typeof before === 'string' && typeof after === 'string') {
    // These are pieces of a file, so their line numbers and last line ends mean nothing.
    const lines = before === '' ? signed('+', after) : diff(`${before}\n`, `${after}\n`).slice(1);
    return { lines: lines.map((line) => (line.startsWith('@') ? '@@' : line)), fields: ['old_string', 'new_string'] };
  }
  if ((tool !== 'Write' && tool !== 'Append') || typeof content !== 'string') return undefined;
  return { lines: tool === 'Write' && existing ? diff(existing, content) : signed('+', content), fields: ['content'] };
}

function diff(before: string, after: string): string[] {
  const options = { context: CONTEXT_LINES, stripTrailingCr: true, maxEditLength: LONGEST_EDIT };
  const patch = structuredPatch('', '', before, after, '', '', options);
  if (!patch) return ['@@ line 1', ...signed('-', before), ...signed('+', after)];
  return patch.hunks.flatMap(({ oldStart, lines }) => [`@@ line ${oldStart}`, ...lines]);
}

function signed(sign: '+' | '-', text: string): string[] {
  const lines = text.split(/\r?\n/);
  return (lines.at(-1) === '' ? lines.slice(0, -1) : lines).map((line) => sign + line);
}
