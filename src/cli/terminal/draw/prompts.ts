/** What a person must read before they answer. Lines are wrapped, never cut. */
import type { PendingCall } from '../../../contract/pages.js';
import type { PendingApproval } from '../../../contract/result.js';
import type { PendingQuestion, Question } from '../../../contract/waiting.js';
import { withUnseenNamed } from '../../../policy/labels.js';
import { changeOf } from '../../../view/change.js';
import { bold, dim, type Paint, printable, quoted, yellow } from '../style.js';
import { columnsOf, hang, wrapExactly, wrapWords } from '../width.js';
import { lookOf, moreLines, paintFor } from './calls.js';

export interface Review {
  approval: PendingApproval;
  bySubagent: boolean;
  /** Undefined if the store could not give it. */
  call?: PendingCall;
  /** What the file holds that a `Write` or an `Edit` would change, where that is known. */
  existing?: string;
}

interface Line {
  text: string;
  paint?: Paint;
}

/** A call that takes more than `height` rows loses its middle, and `abridged` says so. */
export function drawApproval(review: Review, width: number, height = Infinity): { rows: string[]; abridged: boolean } {
  const { approval, bySubagent, call } = review;
  // The label would run the lines of a script together. They follow as they are.
  const isScript = call && lookOf(call.tool).script && String(call.input.command).includes('\n');
  const label = isScript ? call.tool : approval.label;
  const title = `${yellow(`Approval needed${bySubagent ? ' by a subagent' : ''}:`)} ${unhidden(label)}`;
  const body = linesOf(review).flatMap(({ text, paint = (plain) => plain }) => {
    const rows = wrapExactly(unhidden(text), width - 4).map((row) => paint(row));
    // The mark tells a line that goes on from a new one, which in a script is another command.
    return hang(`  ${dim('│')} `, rows, `  ${dim('┆')} `);
  });
  const abridged = body.length > height;
  const remarks = [
    ...(call ? [] : ['The whole call could not be read. This is at most its first 4 KB.']),
    ...(call?.rewritten ? ['A hook has rewritten this call.'] : []),
    approval.reason,
  ];
  const rows = [
    ...wrapWords(title, width),
    ...(abridged ? withoutMiddle(body, height, width) : body),
    ...remarks.flatMap((remark) => drawRemark(remark, width)),
  ];
  return { rows, abridged };
}

export function drawQuestion(
  { question, header, options, multiSelect }: Question,
  bySubagent: boolean,
  width: number,
  stream?: NodeJS.WriteStream,
): string[] {
  const title = yellow(
    `Question${bySubagent ? ' from a subagent' : ''}${header ? ` (${printable(header)})` : ''}:`,
    stream,
  );
  const several = multiSelect ? ' (one or more, with commas)' : '';
  const choices = options.flatMap(({ label, description }, index) => {
    const text = bold(printable(label), stream) + (description ? ` · ${printable(description)}` : '');
    return hang(`  ${index + 1}. `, wrapWords(text, width - 5));
  });
  return [...wrapWords(`${title} ${printable(question)}${several}`, width), ...choices];
}

export function drawRemark(text: string, width: number): string[] {
  return wrapWords(text.split('\n').map(unhidden).join('\n'), width - 2).map((row) => `  ${dim(row)}`);
}

/** Every field of the input is there, unless the label already says all of it. */
function linesOf({ approval, call, existing }: Review): Line[] {
  if (!call) return approval.input.split('\n').map((text) => ({ text }));
  const { tool, input } = call;
  const { script, file } = lookOf(tool);
  const change = changeOf(tool, input, existing);
  const fields = Object.entries(input)
    .filter(([name]) => !change?.fields.includes(name))
    .flatMap(([name, value]): Line[] => {
      const text = typeof value === 'string' ? value : JSON.stringify(value, null, 2);
      const isCommand = script && name === 'command';
      const isLabel = approval.label === `${tool}: ${text}` && unhidden(text) === text;
      if (isLabel && (isCommand || name === 'file_path')) return [];
      const lines = text.split('\n');
      if (isCommand) return lines.map((line) => ({ text: line }));
      if (lines.length === 1) return [{ text: `${name}: ${text}`, paint: script ? dim : undefined }];
      return [`${name}:`, ...lines.map((line) => `  ${line}`)].map((line) => ({ text: line }));
    });
  if (!change) return fields;
  const whole = file === 'replaced' && !existing ? ['@@ the whole file'] : [];
  const lines = change.lines.length + whole.length > 0 ? [...whole, ...change.lines] : ['@@ no change'];
  return [...fields, ...lines.map((text) => ({ text, paint: paintFor(text) }))];
}

/** The end is kept too, since that is where a long command would hide something. */
function withoutMiddle(rows: string[], height: number, width: number): string[] {
  const [head, tail] = [Math.ceil(height * 0.7) - 1, Math.floor(height * 0.3)];
  const gap = wrapWords(`${moreLines(rows.length - head - tail)}: v shows all`, width - 2);
  return [...rows.slice(0, head), ...gap.map((row) => `  ${yellow(row)}`), ...rows.slice(-tail)];
}

/** `printable` has a sign of its own for each ASCII control, except the line end that a field's name may hold. */
function unhidden(line: string): string {
  const signed = line.replaceAll('\n', '␊').replace(/[\0-~]+/g, printable);
  return withUnseenNamed(signed, (hex) => `<U+${hex.toUpperCase()}>`);
}

/** A call of `AskUserQuestion` as `perdure answer` shows it, with the command that answers it. */
export function describeCall(sessionId: string, { id, session, questions }: PendingQuestion, byName: boolean): string {
  const { stdout } = process;
  const width = stdout.isTTY ? columnsOf(stdout) : Infinity;
  const words = ['perdure answer', quoted(sessionId), ...(byName ? ['--call', quoted(id)] : [])];
  return [
    ...questions.flatMap((question) => drawQuestion(question, session !== sessionId, width, stdout)),
    'Reply with a number, a label or your own words:',
    printable(`  ${[...words, ...questions.map(() => '"…"')].join(' ')}`),
  ].join('\n');
}
