import type { Services } from '../../activities/attempt/services.js';
import type { Config } from '../../config/schema.js';

/** Temporal's own caps count all activities alike. These count only model requests, summaries included. */
export async function createThrottle({
  maxConcurrentModelCalls,
  modelCallsPerSecond,
}: Config['worker']): Promise<Services['throttle']> {
  if (!maxConcurrentModelCalls && !modelCallsPerSecond) return (_signal, request) => request();
  const { default: PQueue } = await import('p-queue');
  const queue = new PQueue({
    concurrency: maxConcurrentModelCalls ?? Infinity,
    ...(modelCallsPerSecond && { intervalCap: 1, interval: 1000 / modelCallsPerSecond }),
  });
  return async (signal, request) => {
    signal.throwIfAborted();
    // The queue may give up only the wait. A request that has begun ends by its own signal, and reports its usage.
    const waiting = new AbortController();
    const giveUp = (): void => waiting.abort(signal.reason);
    signal.addEventListener('abort', giveUp);
    const begin = (): ReturnType<typeof request> => {
      signal.removeEventListener('abort', giveUp);
      return request();
    };
    return queue.add(begin, { signal: waiting.signal });
  };
}
