import { z } from 'zod';
import type { Tool } from '../tool.js';
import { changeText, withLineEndsOf } from './text-file.js';

const input = z.object({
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
  access: ({ file_path: path }) => ({ kind: 'edit', path }),
  run: (given, call) => changeText(given.file_path, call, (text) => edited(text, given)),
};

function edited(text: string | undefined, given: Input): { text: string; report: string } {
  const { file_path: path, old_string: old, new_string: replacement } = given;
  if (old === '' && !text) return { text: replacement, report: `Created ${path}.` };
  if (text === undefined) throw new Error(`${path} does not exist.`);
  if (old === '') throw new Error('old_string is empty. To replace the whole file, use Write.');
  if (old === replacement) throw new Error('old_string and new_string are the same.');

  const spans = spansOf(old, text);
  if (spans.length === 0) throw new Error(`old_string is not in ${path}. Read the file and copy the text exactly.`);
  if (spans.length > 1 && !given.replace_all) {
    throw new Error(`old_string is in ${path} ${spans.length} times. Add lines around it, or set replace_all.`);
  }
  const inFileStyle = withLineEndsOf(text, replacement);
  let result = '';
  let position = 0;
  for (const [start, end] of spans) {
    const found = text.slice(start, end);
    result += text.slice(position, start) + (found.includes('\n') ? withLineEndsOf(found, replacement) : inFileStyle);
    position = end;
  }
  const report = `Edited ${path}${spans.length > 1 ? ` in ${spans.length} places` : ''}.`;
  return { text: result + text.slice(position), report };
}

/** Where `wanted` stands in `text`, whichever line ends either has: Read does not show them. */
function spansOf(wanted: string, text: string): [start: number, end: number][] {
  const [needle, plain] = [wanted.replaceAll('\r\n', '\n'), text.replaceAll('\r\n', '\n')];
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
