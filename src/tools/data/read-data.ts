import { runInNewContext } from 'node:vm';
import { z } from 'zod';
import { dataRef } from '../../contract/input.js';
import { getText } from '../../store/blobs.js';
import { linesOf, type NumberedLine, pageOf } from '../page.js';
import type { Tool } from '../tool.js';

const SEARCH_TIMEOUT_MS = 2000;
const MOST_MATCHES = 200;
/** Characters shown on each side of a match in a long line. */
const MARGIN = 200;

const input = z.object({
  data_ref: dataRef,
  pattern: z.string().optional().describe('A regular expression. Shows only the lines that match'),
  offset: z.int().nonnegative().optional().describe('First line, from 1'),
  limit: z.int().positive().optional(),
  column: z.int().nonnegative().optional().describe('To go on within a very long line'),
});

export const readData: Tool<z.output<typeof input>> = {
  name: 'ReadData',
  description: 'Pages through, or searches, the whole text behind a data_ref.',
  input,
  parallel: true,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  async run({ data_ref, pattern, offset = 1, limit, column }, { services, session, window }) {
    const text = await getText(services.store, session, data_ref);
    if (text === undefined) throw new Error(`This session has no ${data_ref}.`);
    const lines = linesOf(services.redact(text), offset);
    if (pattern === undefined)
      return pageOf(lines, { limit, column, window, empty: `(It ends before line ${offset}.)` });
    const options = { limit: limit ?? MOST_MATCHES, window, empty: 'No matches found.' };
    return withinTime(() => pageOf(matches(lines, new RegExp(pattern, 'g')), options));
  },
};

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

/** The model's pattern could backtrack for ever, and hold up every session on the worker. */
function withinTime<T>(work: () => T): T {
  try {
    return runInNewContext('work()', { work }, { timeout: SEARCH_TIMEOUT_MS });
  } catch (error) {
    const timedOut = Object(error).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT';
    throw timedOut ? new Error('The search took too long. Use a simpler pattern.') : error;
  }
}
