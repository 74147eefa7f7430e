/** Showing a long text a page at a time, as `Read` and `ReadData` do. */

import { grouped, startOf } from '../../policy/text.js';
import { hasCrLineEnds } from '../../text/encoding.js';
import type { ToolOutput } from '../tool.js';

/** Enough for nearly any source file to take one call. */
const PAGE_LINES = 2000;
const PAGE_BYTES = 100_000;

export interface NumberedLine {
  number: number;
  text: string;
}

export function* linesOf(text: string, from = 1): Generator<NumberedLine> {
  const lineEnd = hasCrLineEnds(text) ? '\r' : '\n';
  for (let [start, number] = [0, 1]; start < text.length; number++) {
    const found = text.indexOf(lineEnd, start);
    const end = found < 0 ? text.length : found;
    if (number >= from) yield { number, text: text.slice(start, end).replace(/\r$/, '') };
    start = end + 1;
  }
}

interface PageOptions {
  limit?: number;
  /** Characters to skip in the first line, to go on with one that is longer than a page. */
  column?: number;
  /** The session's window, in tokens. A page takes about a quarter of it at most. */
  window?: number;
  /** What to say where there are no lines. */
  empty: string;
}

export function pageOf(lines: Iterable<NumberedLine>, options: PageOptions): ToolOutput {
  const { limit = PAGE_LINES, column = 0, window = Infinity, empty } = options;
  const size = Math.max(512, Math.min(PAGE_BYTES, window - 512));
  const page = (rows: string[], next?: string): ToolOutput => ({
    text: [...rows, ...(next ? [`[There is more. Go on with ${next}.]`] : [])].join('\n') || empty,
    inlineLimit: size + 512,
  });
  const rows: string[] = [];
  let room = size;
  for (const { number, text: whole } of lines) {
    const text = rows.length === 0 ? whole.slice(column) : whole;
    const row = `${number}\t${text}`;
    room -= Buffer.byteLength(row) + 1;
    if (rows.length > 0 && (room < 0 || rows.length >= limit)) return page(rows, `offset ${number}`);
    if (room < 0) {
      const part = startOf(text, Math.floor((size * text.length) / Buffer.byteLength(text) / 2));
      const next = `offset ${number} and column ${column + part.length}: the line has ${grouped(whole.length)} characters`;
      return page([`${number}\t${part}`], next);
    }
    rows.push(row);
  }
  return page(rows);
}
