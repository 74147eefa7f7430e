/** Plain output, for commands with nothing live to show. */
import { bold, printable, printableJson, yellow } from './style.js';
import { layOutTable } from './table.js';
import { columnsOf, hang, widthOf, wrapWords } from './width.js';

/** To standard output. */
export function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${printableJson(value, 2)}\n`);
}

/** On a terminal the table is cut to the window's width. A pipe is not cut. */
export function printTable(heading: string[], rows: string[][]): void {
  const { stdout } = process;
  const [first = '', ...rest] = layOutTable([heading, ...rows], stdout.isTTY ? columnsOf(stdout) : undefined);
  stdout.write(`${[bold(first, stdout), ...rest].join('\n')}\n`);
}

/** To standard error. */
export function say(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

export function warn(text: string): void {
  process.stderr.write(`${prose(`${yellow('Warning:')} ${printable(text)}`, process.stderr)}\n`);
}

/** Printable text after a `lead`. On a terminal it is wrapped at words, beside the lead. A pipe gets it as it is. */
export function prose(text: string, stream: NodeJS.WriteStream, lead = ''): string {
  return stream.isTTY ? hang(lead, wrapWords(text, columnsOf(stream) - widthOf(lead))).join('\n') : lead + text;
}
