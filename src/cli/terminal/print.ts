/** Plain output, for commands with nothing live to show. */

import { oneLine } from '../../policy/text.js';
import { bold, printable, printableJson, yellow } from './style.js';
import { columnsOf, hang, pad, shrinkToFit, sum, truncate, widthOf, wrapWords } from './width.js';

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

const GAP = '  ';
/** With no width to fit, one long cell must not push its whole column apart. */
const WIDEST_PADDING = 48;
const NARROWEST_COLUMN = 8;

/**
 * One line for each row. Given a `width`, the widest columns are cut to fit it. The first column holds what a person
 * copies, such as an id, so it is cut only when it takes over half of the width.
 */
export function layOutTable(given: string[][], width?: number): string[] {
  const rows = given.map((row) => row.map((cell) => printable(oneLine(cell, 1000))));
  const natural = (rows[0] ?? []).map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, widthOf(row[column] ?? '')), 0),
  );
  const join = (cells: string[]): string => cells.join(GAP).trimEnd();
  if (width === undefined)
    return rows.map((row) =>
      join(row.map((cell, column) => pad(cell, Math.min(natural[column] ?? 0, WIDEST_PADDING)))),
    );

  const widths = fitted(natural, width - GAP.length * (natural.length - 1));
  const fit = (cell: string, column: number): string => pad(truncate(cell, widths[column] ?? 0), widths[column] ?? 0);
  return rows.map((row) => truncate(join(row.map(fit)), width));
}

function fitted([first = 0, ...others]: number[], room: number): number[] {
  const lead = Math.min(first, Math.max(Math.ceil(room * 0.55), room - sum(others)));
  return [lead, ...shrinkToFit(others, room - lead, NARROWEST_COLUMN)];
}
