import { once } from 'node:events';
import type { ConfigFlags } from '../flags.js';
import { openService } from '../local.js';
import { printable } from '../terminal/style.js';

/** A file or a pipe gets the exact bytes. */
export async function data(id: string, ref: string, flags: ConfigFlags): Promise<void> {
  const service = await openService(flags);
  const session = await service.find(id);
  const decoder = new TextDecoder();
  for await (const chunk of await service.data(session.id, ref)) {
    const content = process.stdout.isTTY ? printable(decoder.decode(chunk, { stream: true })) : chunk;
    if (!process.stdout.write(content)) await once(process.stdout, 'drain');
  }
}
