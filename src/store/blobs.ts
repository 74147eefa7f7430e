import { buffer } from 'node:stream/consumers';
import type { Store } from './store.js';

export async function putText(store: Store, session: string, text: string): Promise<string> {
  return (await store.putBlob(session, Buffer.from(text))).ref;
}

export async function getText(store: Store, session: string, ref: string): Promise<string | undefined> {
  const chunks = await store.getBlob(session, ref);
  return chunks && (await buffer(chunks)).toString();
}
