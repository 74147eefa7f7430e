import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `check` finds something, and returns that. */
export async function until(check) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(50)) {
    const found = await check();
    if (found) return found;
  }
  throw new Error(`This never came true: ${check}`);
}
