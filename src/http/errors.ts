/** The one shape of an error, and how each failure of the service takes it. */

import type { Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { z } from 'zod';
import { type ErrorCode, isRefusal } from '../service/errors.js';

const STATUSES = {
  invalid_request: 400,
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  unanswered: 410,
  too_large: 413,
  unsupported_media_type: 415,
  rate_limited: 429,
  too_many_streams: 429,
  inbox_full: 429,
  busy: 429,
  internal: 500,
  no_worker: 503,
  no_temporal: 503,
  no_store: 503,
} as const satisfies Record<ErrorCode, number> & Record<string, number>;

type Code = keyof typeof STATUSES;

export const errorBody = z
  .object({
    error: z.object({
      code: z.enum(Object.keys(STATUSES) as Code[]),
      message: z.string(),
      field: z.string().optional().describe('The field, parameter or header at fault, such as `input.model`.'),
    }),
  })
  .meta({ id: 'Error' });

export class ApiError extends Error {
  constructor(
    readonly code: Code,
    message: string,
    readonly details: { field?: string; retryAfterSeconds?: number } = {},
  ) {
    super(message);
  }

  respond(c: Context): Response {
    const { code, message, details } = this;
    const status = STATUSES[code];
    if (status === 401) c.header('WWW-Authenticate', 'Bearer');
    if (status === 429 || status === 503) c.header('Retry-After', String(details.retryAfterSeconds ?? 1));
    return c.json({ error: { code, message, field: details.field } } satisfies z.infer<typeof errorBody>, status);
  }
}

/** For a request whose URL or `Host` is malformed, and which therefore never reaches the application. */
export function unreadableRequest(): Response {
  const error = { code: 'invalid_request', message: 'The URL or the Host header is malformed.' } as const;
  return Response.json({ error } satisfies z.infer<typeof errorBody>, { status: STATUSES[error.code] });
}

export function asApiError(error: unknown): ApiError {
  if (error instanceof ApiError) return error;
  if (error instanceof HTTPException && error.status < 500) {
    return new ApiError(error.status === 415 ? 'unsupported_media_type' : 'invalid_request', error.message);
  }
  if (isRefusal(error)) return new ApiError(error.code, error.message, { field: error.field });
  // The cause may name the server's paths and hosts, so it goes only to the log.
  return new ApiError('internal', "Something went wrong. The server's log says what.");
}
