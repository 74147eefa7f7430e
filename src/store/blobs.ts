import { buffer } from 'node:stream/consumers';
import { clip } from '../policy/text.js';
import type { Store } from './store.js';

export async function putText(store: Store, session: string, text: string): Promise<string> {
  return (await store.putBlob(session, Buffer.from(text))).ref;
}

export async function getText(store: Store, session: string, ref: string): Promise<string | undefined> {
  const chunks = await store.getBlob(session, ref);
  return chunks && (await buffer(chunks)).toString();
}

/** Characters. Longer text goes by reference, which keeps history and the inbox small. */
const INLINE_TEXT = 16_000;

export function travelsInline(text: string): boolean {
  return text.length <= INLINE_TEXT;
}

/** A message's text as Temporal carries it: whole, or its start with a reference to the whole. */
export async function carriedText(
  store: Store,
  session: string,
  text: string,
): Promise<{ text: string; textRef?: string }> {
  if (travelsInline(text)) return { text };
  return { text: clip(text.trimStart(), 1000), textRef: await putText(store, session, text) };
}
