import { setInterval } from 'node:timers/promises';
import { reviveServer, type ServerOptions } from './temporal-server/server.js';

const CHECK_MS = 500;

/** Brings the embedded server back whenever it crashes, until `signal` aborts. Throws once it is stopped on purpose. */
export async function keepServerUp(options: ServerOptions, signal: AbortSignal): Promise<void> {
  try {
    for await (const _ of setInterval(CHECK_MS, undefined, { signal, ref: false })) {
      if (!(await reviveServer(options))) throw new Error('The Temporal server was stopped.');
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
