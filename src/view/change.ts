/** What a call of a file tool changes, as the lines of a unified diff, and the words for an undo. */
import { structuredPatch } from 'diff';
import type { JsonObject } from '../contract/blocks.js';

/** Past this many changed lines the search is slow, and the whole old text is shown as replaced by the new. */
const LONGEST_EDIT = 1000;
const CONTEXT_LINES = 2;
/** Characters of a line beside the edit. A minified file has more. */
const LONGEST_SURROUNDING = 300;

export interface Change {
  /** Each begins with `+`, `-`, a space, or `@` or `\` for a remark. They are not yet printable. */
  lines: string[];
  /** The fields of the input that the lines stand for. */
  fields: string[];
}

/** Undefined for other tools. `existing` is the text of the file before the call, where that is known. */
export function changeOf(tool: string, input: JsonObject, existing?: string): Change | undefined {
  const { content, old_string: before, new_string: after } = input;
  if (tool === 'Edit' && typeof before === 'string' && typeof after === 'string') {
    const fields = ['old_string', 'new_string'];
    const inPlace =
      existing === undefined ? undefined : editInPlace(existing, before, after, input.replace_all === true);
    if (inPlace) return { lines: inPlace, fields };
    // These are pieces of a file, so their line numbers and last line ends mean nothing.
    const lines = before === '' ? signed('+', after) : diff(`${before}\n`, `${after}\n`).slice(1);
    return { lines: lines.map((line) => (line.startsWith('@') ? '@@' : line)), fields };
  }
  if ((tool !== 'Write' && tool !== 'Append') || typeof content !== 'string') return undefined;
  return { lines: tool === 'Write' && existing ? diff(existing, content) : signed('+', content), fields: ['content'] };
}

/** The whole lines that an edit changes. Undefined if its place is not certain, or the lines would bury the change. */
function editInPlace(text: string, before: string, after: string, everywhere: boolean): string[] | undefined {
  const around = before === '' ? [] : text.split(before);
  if (around.length < 2 || (around.length > 2 && !everywhere)) return undefined;
  const lines = diff(text, around.join(after));
  const longest = Math.max(before.length, after.length) + LONGEST_SURROUNDING;
  return lines.length > 0 && lines.every(({ length }) => length <= longest) ? lines : undefined;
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

/** A patch as text for a reader. Git encodes a binary file's content, which nobody could read or mask, so that is dropped. */
export function readablePatch(patch: Uint8Array): string {
  const text = new TextDecoder().decode(patch);
  return text.replace(/(?<=\n)GIT binary patch\n.*?(?=(?<=\n)diff --git |$)/gs, 'Binary files differ\n');
}
