/** Results that are too large to send. `offload` stores one and makes its preview, and `ReadData` reads it back. */
import { z } from 'zod';
import { dataRef } from '../../contract/input.js';
import { previewOf } from '../../conversation/preview.js';
import { grouped } from '../../policy/text.js';
import { getText, putText } from '../../store/blobs.js';
import type { Store } from '../../store/store.js';
import { inThread, TooSlow } from '../../system/thread.js';
import type { Tool } from '../tool.js';
import type { search } from './page.js';
import { linesOf, pageOf } from './page.js';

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

const PREVIEW_BYTES = 4000;
/** A preview of more rows grows by this much for each, up to half of the limit. */
const ROW_BYTES = 400;

/** Text past `inlineLimit` bytes is stored whole, and a preview that names it takes its place. */
export async function offload(
  store: Store,
  session: string,
  text: string,
  inlineLimit: number,
  previewRows: number,
): Promise<{ text: string; dataRef?: string; bytes: number }> {
  const bytes = Buffer.byteLength(text);
  if (bytes <= inlineLimit) return { text, bytes };
  const dataRef = await putText(store, session, text);
  const room = (wanted: number): number => Math.max(100, Math.min(wanted, inlineLimit / 2));
  const preview = previewOf(text, room(PREVIEW_BYTES), {
    rows: previewRows,
    bytes: room(Math.max(PREVIEW_BYTES, previewRows * ROW_BYTES)),
  });
  const note = `[This is a preview of ${grouped(bytes)} bytes. Page through or search the whole with ReadData, data_ref: ${dataRef}]`;
  return { text: `${preview.trimEnd()}\n${note}`, dataRef, bytes };
}
