/** Requests to the API. Paths are relative, so the console also works under a proxy's prefix. */
import { storedToken } from './token.js';

export class RequestError extends Error {
  /** `status` is unset where the server gave no answer. */
  constructor(
    message: string,
    readonly status?: number,
  ) {
    super(message);
  }
}

export function sessionPath(id: string, ...rest: string[]): string {
  return `v1/sessions/${[id, ...rest].map(encodeURIComponent).join('/')}`;
}

/** Fields that are unset or empty are left out. */
export function withQuery(path: string, query: Record<string, string | number | undefined>): string {
  const fields = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return `${path}?${new URLSearchParams(fields)}`;
}

export async function request(path: string, init: RequestInit = {}): Promise<Response> {
  const headers = { Authorization: `Bearer ${storedToken()}`, 'Content-Type': 'application/json' };
  const response = await fetch(path, { ...init, headers }).catch(() => {
    throw new RequestError('The server does not answer.');
  });
  if (response.ok) return response;
  // A proxy's error is not in the API's shape.
  const body: { error?: { message?: string } } = await response.json().catch(() => ({}));
  throw new RequestError(body.error?.message ?? `The server answered ${response.status}.`, response.status);
}

export async function get<Answer>(path: string, signal?: AbortSignal): Promise<Answer> {
  return (await request(path, { signal })).json();
}

export async function post(path: string, body: object = {}): Promise<void> {
  await request(path, { method: 'POST', body: JSON.stringify(body) });
}

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
