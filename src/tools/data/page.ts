/** Showing and searching a long text a page at a time, as `Read` and `ReadData` do. */

import { grouped, startOf } from '../../policy/text.js';
import { hasCrLineEnds } from '../../text/encoding.js';
import type { ToolOutput } from '../tool.js';

/** Enough for nearly any source file to take one call. */
const PAGE_LINES = 2000;
const PAGE_BYTES = 100_000;

interface NumberedLine {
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

const MOST_MATCHES = 200;
/** Characters shown on each side of a match in a long line. */
const MARGIN = 200;

/** Searching a stored text. The model's pattern could backtrack for ever, so this is called only through `inThread`. */
export function search(
  text: string,
  pattern: string,
  { offset, limit = MOST_MATCHES, window }: { offset: number; limit?: number; window?: number },
): ToolOutput {
  return pageOf(matches(linesOf(text, offset), new RegExp(pattern, 'g')), {
    limit,
    window,
    empty: 'No matches found.',
  });
}

/** A long line, such as minified JSON, gives a row for each match, with its column. */
function* matches(lines: Iterable<NumberedLine>, pattern: RegExp): Generator<NumberedLine> {
  for (const { number, text } of lines) {
    let shownTo = 0;
    for (const { index } of text.matchAll(pattern)) {
      if (index < shownTo) continue;
      const isShort = text.length <= MARGIN * 5;
      const from = Math.max(0, index - MARGIN);
      shownTo = isShort ? Infinity : index + MARGIN;
      yield { number, text: isShort ? text : `[column ${from}] ${text.slice(from, shownTo).toWellFormed()}` };
    }
  }
}
