import { previewOf } from '../../conversation/preview.js';
import { grouped } from '../../policy/text.js';
import { putText } from '../../store/blobs.js';
import type { Store } from '../../store/store.js';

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
