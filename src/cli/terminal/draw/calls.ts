/** A tool call in brief: one line, and a few more of its output or its diff. `perdure show` has the rest. */

import { grouped, oneLine } from '../../../policy/text.js';
import { changeOf } from '../../../view/change.js';
import { type Item, type ShownCall, visibleLine } from '../../../view/index.js';
import { cyan, dim, green, type Paint, printable, red } from '../style.js';
import { expandTabs, hang, truncate, wrapWords } from '../width.js';

const DIFF_LINES = 10;

interface Look {
  /** Its `command` is a script, whose lines are kept apart. */
  script?: boolean;
  /** How it changes the file at its `file_path`. */
  file?: 'edited' | 'replaced';
  /** Whether the preview of its result is printed. Default: only if there is no output or diff to print. */
  preview?: boolean;
  /** An item of another kind shows what it did, so the call itself is not drawn. */
  hidden?: boolean;
  /** A person answers it, and does not approve it. */
  asks?: boolean;
}

const LOOKS = new Map<string | undefined, Look>([
  ['Bash', { script: true }],
  // The start of a file tells nothing.
  ['Read', { preview: false }],
  ['Edit', { file: 'edited' }],
  // Only its result tells whether it replaced a file.
  ['Write', { file: 'replaced', preview: true }],
  ['TodoWrite', { hidden: true }],
  ['AskUserQuestion', { asks: true }],
]);

/** How the terminal draws a tool's calls. Nothing else in the terminal goes by a tool's name. */
export function lookOf(tool: string | undefined): Look {
  return LOOKS.get(tool) ?? {};
}

export function drawRunningCall(call: ShownCall, width: number): string[] {
  const partial = call.partial === '' ? [] : [gutter(visibleLine(call.partial), width)];
  return [heading(dim('○'), call, width), ...output(call, width), ...partial];
}

export function drawEndedCall(
  { call, outcome, preview }: Extract<Item, { kind: 'call_end' }>,
  width: number,
  existing?: string,
): string[] {
  if (outcome !== 'done') {
    const verdict = printable(`${outcome}: ${preview}`);
    // The preview of a command that failed mostly repeats the output above it.
    const rows = call.lineCount > 0 ? [truncate(verdict, width - 4)] : wrapWords(verdict, width - 4);
    return [heading(red('●'), call, width), ...output(call, width), ...hang('  └ ', rows).map((row) => red(row))];
  }
  const look = lookOf(call.tool);
  if (look.hidden) return [];
  const body = call.lineCount > 0 ? output(call, width) : smallDiff(call, width, existing);
  const summary = dim(truncate(`  └ ${printable(preview)}`, width));
  const summarised = look.preview ?? body.length === 0;
  return [heading(cyan('●'), call, width), ...body, ...(summarised ? [summary] : [])];
}

export function moreLines(count: number, which = 'more'): string {
  return `… ${grouped(count)} ${which} line${count === 1 ? '' : 's'}`;
}

function heading(mark: string, { tool, label, input }: ShownCall, width: number): string {
  const script = lookOf(tool).script && typeof input.command === 'string' ? input.command.trim().split('\n') : [];
  const text = script.length > 1 ? oneLine(`${tool}: ${script.join(' ↵ ')}`, 200) : label;
  return `${mark} ${truncate(printable(text), width - 2)}`;
}

/** The last lines, since that is where a build or a test run says how it went. */
function output({ tail, lineCount }: ShownCall, width: number): string[] {
  const earlier = lineCount > tail.length ? [moreLines(lineCount - tail.length, 'earlier')] : [];
  return [...earlier, ...tail].map((line) => gutter(line, width));
}

function smallDiff({ tool, input, reviewed }: ShownCall, width: number, existing?: string): string[] {
  const change = reviewed ? undefined : changeOf(tool, input, existing);
  if (!change) return [];
  const { lines, fields } = change;
  const rows = lines.slice(0, DIFF_LINES).map((line) => gutter(line, width, paintFor(line)));
  // An event holds only the start of a long input, whose lines therefore cannot be counted.
  const isCut = fields.some((field) => String(input[field]).length >= 1999 && String(input[field]).endsWith('…'));
  if (isCut) return [...rows, gutter('… and more', width)];
  return lines.length > rows.length ? [...rows, gutter(moreLines(lines.length - rows.length), width)] : rows;
}

function gutter(line: string, width: number, paint: Paint = dim): string {
  return `  ${dim('│')} ${paint(truncate(expandTabs(printable(line)), width - 4))}`;
}

/** The colour of a line of a diff. */
export function paintFor(line: string): Paint {
  return line.startsWith('+') ? green : line.startsWith('-') ? red : dim;
}
