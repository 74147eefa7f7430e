/** Searching a stored text. The model's pattern could backtrack for ever, so this is called only through `inThread`. */

import type { ToolOutput } from '../tool.js';
import { linesOf, type NumberedLine, pageOf } from './page.js';

const MOST_MATCHES = 200;
/** Characters shown on each side of a match in a long line. */
const MARGIN = 200;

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
