import { once } from 'node:events';
import { findSession } from '../../client/lookup.js';
import { dataOf } from '../../client/transcripts.js';
import type { ConfigFlags } from '../flags.js';
import { openLocal } from '../local.js';
import { printable } from '../terminal/style.js';

/** A file or a pipe gets the exact bytes. */
export async function data(id: string, ref: string, flags: ConfigFlags): Promise<void> {
  const { store } = await openLocal(flags);
  const session = await findSession(store, id);
  const decoder = new TextDecoder();
  for await (const chunk of await dataOf(store, session.id, ref)) {
    const content = process.stdout.isTTY ? printable(decoder.decode(chunk, { stream: true })) : chunk;
    if (!process.stdout.write(content)) await once(process.stdout, 'drain');
  }
}
