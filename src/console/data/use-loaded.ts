/** Keeping an answer of the API at hand, and fresh. */
import { useLayoutEffect, useState } from 'preact/hooks';
import { pause } from './http.js';

export interface Loaded<Value> {
  /** The latest that arrived. It stays while a later load runs or fails. */
  value?: Value;
  error?: Error;
}

interface Repeats {
  /** The pause before the next load, while the page is in view. */
  everyMs?: number;
  /** The pause after a load that failed. */
  retryMs?: number;
}

/** Loads anew when `key` changes, which must stand for all that `load` depends on. */
export function useLoaded<Value>(
  key: string,
  load: (signal: AbortSignal) => Promise<Value>,
  { everyMs, retryMs = everyMs }: Repeats = {},
): Loaded<Value> {
  const [loaded, setLoaded] = useState<Loaded<Value>>({});
  // A plain effect would hold the request back until after the next paint.
  useLayoutEffect(() => {
    const wanted = new AbortController();
    const { signal } = wanted;
    async function keepFresh(): Promise<void> {
      while (!signal.aborted) {
        const result: Loaded<Value> = await load(signal).then(
          (value) => ({ value }),
          (error: Error) => ({ error }),
        );
        if (!signal.aborted) setLoaded(({ value }) => ({ value, ...result }));
        const wait = result.error ? retryMs : everyMs;
        if (wait === undefined) return;
        await pause(wait);
        // A hidden page gets no frame until it is shown again.
        await new Promise(requestAnimationFrame);
      }
    }
    keepFresh();
    return () => wanted.abort();
  }, [key]);
  return loaded;
}
