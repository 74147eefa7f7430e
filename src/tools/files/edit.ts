import { z } from 'zod';
import { resolveToolPath } from '../../host/paths.js';
import { MASK } from '../../host/secrets.js';
import { withStraysOf } from '../../host/stray-bytes.js';
import { strictInput } from '../schema/unknown-fields.js';
import type { CallContext, Tool } from '../tool.js';
import { nearLines } from './near-match.js';
import { fileAccess, notFound } from './paths.js';
import { type Changed, changeText, withLineEndsOf } from './text-file.js';

const input = strictInput({
  file_path: z.string().min(1),
  old_string: z.string(),
  new_string: z.string(),
  replace_all: z.boolean().optional(),
});
type Input = z.output<typeof input>;

export const edit: Tool<Input> = {
  name: 'Edit',
  description:
    "Replaces old_string with new_string in a file. It must match exactly, without Read's line numbers, and only " +
    'once unless replace_all is set.',
  input,
  parallel: false,
  replaySafe: true,
  access: ({ file_path }, scope) => fileAccess('edit', file_path, scope),
  run: (given, call) => changeText(given.file_path, call, { apply: (text) => edited(text, given, call) }),
};

async function edited(text: string | undefined, given: Input, call: CallContext): Promise<Changed> {
  const { file_path: path, old_string: old, new_string: replacement } = given;
  if (old === '' && !text) return { text: replacement, report: `Created ${path}.` };
  if (text === undefined) throw await notFound(resolveToolPath(call.workspace, path), call);
  if (old === '') throw new Error('old_string is empty. To replace the whole file, use Write.');
  if (old === replacement) throw new Error('old_string and new_string are the same.');

  // As Read shows it, which is with U+FFFD for a stray byte.
  const shown = text.toWellFormed();
  const spans = spansOf(old, shown);
  if (spans.length === 0)
    throw new Error(`old_string is not in ${path}. ${adviceOn(old, call.services.redact(shown))}`);
  if (spans.length > 1 && !given.replace_all) {
    throw new Error(`old_string is in ${path} ${spans.length} times. Add lines around it, or set replace_all.`);
  }
  const inFileStyle = withLineEndsOf(text, replacement);
  let result = '';
  let position = 0;
  for (const [start, end] of spans) {
    const found = text.slice(start, end);
    const styled = found.includes('\n') ? withLineEndsOf(found, replacement) : inFileStyle;
    result += text.slice(position, start) + withStraysOf(found, styled);
    position = end;
  }
  const report = `Edited ${path}${spans.length > 1 ? ` in ${spans.length} places` : ''}.`;
  return { text: result + text.slice(position), report };
}

/** Why `wanted` was not found in a file that the model sees as `masked`. */
function adviceOn(wanted: string, masked: string): string {
  if (wanted.includes(MASK) && spansOf(wanted, masked).length > 0)
    return `Where you see ${MASK}, the file holds a secret. Match only text before it or after it.`;
  const near = nearLines(masked, wanted);
  return near ? `Copy the text exactly. The nearest match is:\n${near}` : 'Read the file and copy the text exactly.';
}

/** Where `wanted` stands in `text`, whichever line ends either has: Read does not show them. */
function spansOf(wanted: string, text: string): [start: number, end: number][] {
  const [needle, plain] = [withLineEndsOf(text, wanted).replaceAll('\r\n', '\n'), text.replaceAll('\r\n', '\n')];
  let [seen, position] = [0, 0];
  const inText = (offset: number): number => {
    for (; seen < offset; seen++) position += text.startsWith('\r\n', position) ? 2 : 1;
    return position;
  };
  const spans: [number, number][] = [];
  for (let at = plain.indexOf(needle); at >= 0; at = plain.indexOf(needle, at + needle.length)) {
    spans.push([inText(at), inText(at + needle.length)]);
  }
  return spans;
}
