/** Plain output, for commands with nothing live to show. */
import { oneLine } from '../../policy/text.js';
import { bold, printable, printableJson, yellow } from './style.js';

/** To standard output. */
export function print(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${printableJson(value, 2)}\n`);
}

export function printTable(heading: string[], given: string[][]): void {
  const rows = [heading, ...given].map((row) => row.map((cell) => printable(oneLine(cell, 1000))));
  const widths = heading.map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  for (const [index, row] of rows.entries()) {
    const line = row
      .map((cell, column) => cell.padEnd(Math.min(widths[column] ?? 0, 48)))
      .join('  ')
      .trimEnd();
    process.stdout.write(`${index === 0 ? bold(line, process.stdout) : line}\n`);
  }
}

/** To standard error. */
export function say(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

export function warn(text: string): void {
  process.stderr.write(`${yellow('Warning:')} ${printable(text)}\n`);
}
