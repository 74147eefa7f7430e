/** Reading a stream of Server-Sent Events with `fetch`, since `EventSource` cannot send a token. */
import type { SessionEvent } from '../../contract/events.js';
import { request, sessionPath, withQuery } from './http.js';

/** The server writes something every 15 seconds, so a longer silence is a connection that has died unnoticed. */
const SILENCE_MS = 40_000;

/**
 * Yields the whole events of each chunk, which may be none. It ends or throws when the connection does.
 * A hidden page holds no stream: a browser opens only six connections to a server, and six tabs would block all requests.
 */
export async function* eventBatches(
  session: string,
  cursor: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<SessionEvent[]> {
  // A hidden page gets no frame until it is shown again.
  while (document.hidden) await new Promise(requestAnimationFrame);
  const { body } = await request(withQuery(sessionPath(session, 'events'), { cursor }), { signal });
  if (!body) return;
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  const hangUp = (): Promise<void> => reader.cancel().catch(() => {});
  document.addEventListener('visibilitychange', hangUp);
  try {
    for (let rest = ''; !document.hidden; ) {
      const silence = setTimeout(hangUp, SILENCE_MS);
      const { done, value } = await reader.read().finally(() => clearTimeout(silence));
      if (done) return;
      const lines = (rest + value).split('\n');
      rest = lines.pop() ?? '';
      yield lines.filter((line) => line.startsWith('data: ')).map((line) => JSON.parse(line.slice('data: '.length)));
    }
  } finally {
    document.removeEventListener('visibilitychange', hangUp);
    await hangUp();
  }
}
