/**
 * Gives `work` a signal that aborts with any of `sources`, and leaves no trace on them afterwards. Prefer it to
 * `AbortSignal.any`: Node keeps such a signal, with all that its listeners hold, until it aborts or has none.
 */
export async function withAnySignal<T>(sources: AbortSignal[], work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const joined = new AbortController();
  const follow = (): void => {
    const source = sources.find(({ aborted }) => aborted);
    if (source) joined.abort(source.reason);
  };
  follow();
  for (const source of sources) source.addEventListener('abort', follow);
  try {
    return await work(joined.signal);
  } finally {
    for (const source of sources) source.removeEventListener('abort', follow);
  }
}
