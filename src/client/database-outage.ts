/** A caller who has waited hours for a turn should not lose it to a restart of the database just as it ends. */
import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseAway } from '../store/errors.js';

const PATIENCE_MS = 60_000;
const PAUSE_MS = 200;

/** For one wait. Given an error, the function returns when it is time to try again, or else throws that error. */
export function sittingOutRestarts(signal?: AbortSignal): (error: unknown) => Promise<void> {
  let awaySince: number | undefined;
  return async (error) => {
    awaySince ??= Date.now();
    if (!(error instanceof DatabaseAway) || signal?.aborted || Date.now() - awaySince > PATIENCE_MS) throw error;
    await sleep(PAUSE_MS);
  };
}

/** Repeats a read for as long as the database may only be restarting. */
export async function throughRestarts<T>(signal: AbortSignal, read: () => Promise<T>): Promise<T> {
  const sitOut = sittingOutRestarts(signal);
  for (;;) {
    try {
      return await read();
    } catch (error) {
      await sitOut(error);
    }
  }
}
