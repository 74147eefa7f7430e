/** Fitting printable text to a terminal. Widths are in columns: 漢 and 🙂 take two, and a colour takes none. */
import widthOf from 'fast-string-width';
import { wrapAnsi } from 'fast-wrap-ansi';

export { widthOf };

const NARROWEST = 20;
const graphemes = new Intl.Segmenter();

/** A pseudo-terminal that was never given a size reports 0. */
export function columnsOf(stream: NodeJS.WriteStream): number {
  return Math.max(NARROWEST, stream.columns || 80);
}

/** Cuts one line without colours, and marks the cut with an ellipsis. */
export function truncate(line: string, width: number): string {
  if (widthOf(line) <= width) return line;
  let kept = '';
  for (const { segment } of graphemes.segment(line.slice(0, width * 16))) {
    if (widthOf(kept + segment) >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}

export function pad(line: string, width: number): string {
  return line + ' '.repeat(Math.max(0, width - widthOf(line)));
}

/** Breaks prose at words. A word that is wider than a row is broken too. */
export function wrapWords(text: string, width: number): string[] {
  return wrapAnsi(expandTabs(text), Math.max(2, width), { hard: true }).split('\n');
}

/** Breaks one line without colours wherever a row is full. Every character stays, as code needs. */
export function wrapExactly(line: string, width: number): string[] {
  const rows: string[] = [];
  let [row, used] = ['', 0];
  for (const character of expandTabs(line)) {
    const columns = columnsFor(character);
    if (used + columns > width && row !== '') {
      rows.push(row);
      [row, used] = ['', 0];
    }
    row += character;
    used += columns;
  }
  return [...rows, row];
}

/** A long paste is laid out again at each key, so the common case skips the library. */
function columnsFor(character: string): number {
  if (character <= '~') return 1;
  return /\p{M}/u.test(character) ? 0 : widthOf(character);
}

/** Puts `first` before the first row, and `rest` before each of the others. */
export function hang(first: string, rows: string[], rest = ' '.repeat(widthOf(first))): string[] {
  return rows.map((row, index) => (index === 0 ? first : rest) + row);
}

/** A tab's width depends on where it stands, so it cannot be measured. */
export function expandTabs(text: string): string {
  return text.replaceAll('\t', '    ');
}

/** Narrows the widest columns, down to `least` each, until together they take no more than `room`. */
export function shrinkToFit(widths: number[], room: number, least: number): number[] {
  const capped = (cap: number): number[] => widths.map((width) => Math.min(width, cap));
  let cap = Math.min(room, Math.max(...widths));
  while (cap > least && sum(capped(cap)) > room) cap--;
  return capped(Math.max(cap, least));
}

export function sum(widths: number[]): number {
  return widths.reduce((total, width) => total + width, 0);
}
