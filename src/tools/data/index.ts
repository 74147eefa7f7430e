/** `ReadData`, which reads back a result that was too large to send, and that `offloadIfLarge` stored. */
import { z } from 'zod';
import { dataRef } from '../../contract/input.js';
import { getText } from '../../store/blobs.js';
import { inThread, TooSlow } from '../../system/thread.js';
import type { Tool } from '../tool.js';
import { linesOf, pageOf, type search } from './page.js';

const SEARCH = { module: 'tools/data/page.js', name: 'search', seconds: 5 };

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
  // Any tool's result may be offloaded.
  comesWith: '*',
  parallel: true,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  async run({ data_ref, pattern, offset = 1, limit, column }, { services, session, window }) {
    const text = await getText(services.store, session, data_ref);
    if (text === undefined) throw new Error(`This session has no ${data_ref}.`);
    const shown = services.redact(text);
    if (pattern === undefined)
      return pageOf(linesOf(shown, offset), { limit, column, window, empty: `(It ends before line ${offset}.)` });
    return inThread<typeof search>(SEARCH, shown, pattern, { offset, limit, window }).catch((error) => {
      throw error instanceof TooSlow ? new Error('The search took too long. Use a simpler pattern.') : error;
    });
  },
};
