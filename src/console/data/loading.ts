/** The one way to load, retry and refresh what the page shows, and the one way to do what a person asks for. */
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../../policy/text.js';
import { get, isPassing, RequestError, server } from './http.js';

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 5000;
/** How long an action's passing failure is shown at least. */
const READING_MS = 4000;

export interface Loaded<Value> {
  /** The latest that arrived. It stays while a later load runs or fails. */
  value?: Value;
  /** Why the latest load failed. It goes when one succeeds. */
  error?: Error & { status?: number };
}

interface Options<Value> {
  /** When it changes, the path is loaded again, after any load that is under way. */
  version?: unknown;
  /** The pause before the next load. */
  everyMs?: number;
  /** Ends those loads, until `version` changes. */
  isFinal?(value: Value): boolean;
  /** Otherwise a hidden page asks for nothing until it is shown again. */
  whileHidden?: boolean;
  /** In place of a GET of the path. One that reads for a long time calls `onProgress` as data comes. */
  read?(path: string, signal: AbortSignal, onProgress: () => void): Promise<Value>;
}

/** Keeps the API's answer at hand. A passing failure is tried again until it clears. With no path, nothing is loaded. */
export function useLoaded<Value>(path: string | undefined, options: Options<Value> = {}): Loaded<Value> {
  const [loaded, setLoaded] = useState<Loaded<Value>>({});
  const latest = useRef(options);
  latest.current = options;
  const endPause = useRef<() => void>(undefined);

  async function keepFresh(path: string, signal: AbortSignal): Promise<void> {
    let failures = 0;
    const onProgress = (): void => {
      if (failures > 0) setLoaded(({ value }) => ({ value }));
      failures = 0;
    };
    for (;;) {
      while (document.hidden && !latest.current.whileHidden) await nextEvent(document, 'visibilitychange');
      if (signal.aborted) return;
      const { version, read = get<Value> } = latest.current;
      const result: Loaded<Value> = await read(path, signal, onProgress).then(
        (value) => ({ value }),
        (error: Error) => ({ error }),
      );
      if (signal.aborted) return;
      const { error } = result;
      failures = error ? failures + 1 : 0;
      // One quick failure is no news: a server was replaced.
      const isNews = failures > 1 || !isPassing(error) || (error instanceof RequestError && error.timedOut);
      if (isNews) setLoaded(({ value }) => ({ value, ...result }));
      if (version !== latest.current.version) continue;
      const { everyMs, isFinal } = latest.current;
      const refreshMs = result.value !== undefined && isFinal?.(result.value) ? undefined : everyMs;
      const wait = isPassing(error) ? Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), LAST_RETRY_MS) : refreshMs;
      await new Promise<void>((resolve) => {
        endPause.current = resolve;
        if (wait !== undefined) setTimeout(resolve, wait);
      });
    }
  }

  // A plain effect would hold the request back until after the next paint.
  useLayoutEffect(() => {
    const wanted = new AbortController();
    if (path !== undefined) keepFresh(path, wanted.signal);
    return () => wanted.abort();
  }, [path]);
  useLayoutEffect(() => endPause.current?.(), [options.version]);
  return loaded;
}

export interface Action {
  busy: boolean;
  problem?: string;
  /** Does nothing while earlier work is under way. */
  run(work: () => Promise<unknown>): void;
}

/**
 * Something that a person sets off. It is never repeated for them, since a late interrupt or approval may no longer be
 * wanted. A passing failure is shown until the server answers again.
 */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ busy: false });
  async function attempt(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
      setState({ busy: false });
    } catch (error) {
      const failed = { busy: false, problem: messageOf(error) };
      setState(failed);
      if (!isPassing(error)) return;
      await new Promise((resolve) => setTimeout(resolve, READING_MS));
      await nextEvent(server, 'success');
      setState((now) => (now === failed ? { busy: false } : now));
    }
  }
  const run = (work: () => Promise<unknown>): void => {
    if (state.busy) return;
    setState({ busy: true });
    attempt(work);
  };
  return { ...state, run };
}

function nextEvent(target: EventTarget, type: string): Promise<unknown> {
  return new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));
}
