import { setImmediate } from 'node:timers/promises';

const LONGEST_STRETCH_MS = 5;

/**
 * Yields the items, and lets the event loop turn every few milliseconds. A loop over 100,000 files can then use
 * synchronous calls, which cost a tenth of a trip to the thread pool, without holding up the worker's heartbeats.
 */
export async function* paced<T>(items: Iterable<T> | AsyncIterable<T>): AsyncGenerator<T> {
  let since = performance.now();
  for await (const item of items) {
    yield item;
    if (performance.now() - since < LONGEST_STRETCH_MS) continue;
    await setImmediate();
    since = performance.now();
  }
}
