/** Requests to the API, each with a time limit. Paths are relative, so the console also works under a proxy's prefix. */
import type { SessionEvent } from '../../contract/events.js';
import { setToken, storedToken } from './account.js';

const ANSWER_MS = 15_000;
/** A request's time limit grows with its body, as for a slow line. */
const UPLOAD_BYTES_PER_MS = 50;
/** The server writes to a stream every 15 seconds, so a longer silence is a connection that has died unnoticed. */
const SILENCE_MS = 40_000;

export class RequestError extends Error {
  /** `status` is unset where the server gave no answer. */
  constructor(
    message: string,
    readonly status?: number,
    readonly timedOut = false,
  ) {
    super(message);
  }
}

/** Whether the same request may succeed later. */
export function isPassing(error: unknown): boolean {
  return error instanceof RequestError && (error.status === undefined || error.status === 429 || error.status >= 500);
}

/** Dispatches `success` at each request that succeeds. */
export const server = new EventTarget();

export function sessionPath(id: string, ...rest: string[]): string {
  return `v1/sessions/${[id, ...rest].map(encodeURIComponent).join('/')}`;
}

/** Fields that are unset or empty are left out. */
export function withQuery(path: string, query: Record<string, string | number | undefined>): string {
  const fields = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return `${path}?${new URLSearchParams(fields)}`;
}

interface Options {
  method?: string;
  body?: string;
  signal?: AbortSignal;
  /** In place of the stored one. */
  token?: string;
}

/** The time limit lasts until `read` is done. A stored token that the server refuses is signed out. */
export async function request<Answer>(
  path: string,
  { token, signal, ...init }: Options,
  read: (response: Response) => Answer | Promise<Answer>,
): Promise<Answer> {
  const stored = storedToken();
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(), ANSWER_MS + (init.body?.length ?? 0) / UPLOAD_BYTES_PER_MS);
  try {
    const response = await fetch(path, {
      ...init,
      headers: { Authorization: `Bearer ${token ?? stored}`, 'Content-Type': 'application/json' },
      signal: signal ? AbortSignal.any([signal, late.signal]) : late.signal,
    });
    if (response.ok) {
      server.dispatchEvent(new Event('success'));
      return await read(response);
    }
    // A proxy's error is not in the API's shape.
    const body: { error?: { message?: string } } = await response.json().catch(() => ({}));
    const message = body.error?.message ?? `The server answered ${response.status}.`;
    if (response.status === 401 && !token && stored && stored === storedToken()) setToken(undefined, message);
    throw new RequestError(message, response.status);
  } catch (error) {
    throw error instanceof RequestError ? error : noAnswer(late.signal.aborted);
  } finally {
    clearTimeout(timer);
  }
}

function noAnswer(timedOut = false): RequestError {
  return new RequestError('The server does not answer.', undefined, timedOut);
}

export function get<Answer>(path: string, signal?: AbortSignal): Promise<Answer> {
  return request(path, { signal }, (response) => response.json());
}

export function post<Answer = void>(path: string, body: object = {}): Promise<Answer> {
  const options = { method: 'POST', body: JSON.stringify(body) };
  return request(path, options, (response) => (response.status === 204 ? undefined : response.json()));
}

/**
 * Reads Server-Sent Events with `fetch`, since `EventSource` cannot send a token. It yields the whole events of each
 * chunk, which may be none, and ends or throws when the connection does. It also ends when the page is hidden: a browser
 * opens only six connections to a server, and six tabs would block all requests.
 */
export async function* eventBatches(
  session: string,
  cursor: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<SessionEvent[]> {
  const { body } = await request(withQuery(sessionPath(session, 'events'), { cursor }), { signal }, (all) => all);
  if (!body) return;
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  const hangUp = (): Promise<void> => reader.cancel().catch(() => {});
  document.addEventListener('visibilitychange', hangUp);
  try {
    for (let rest = ''; !document.hidden; ) {
      const silence = setTimeout(hangUp, SILENCE_MS);
      const { done, value } = await reader
        .read()
        .catch(() => Promise.reject(noAnswer()))
        .finally(() => clearTimeout(silence));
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
