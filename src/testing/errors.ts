export interface ScriptedError {
  status: number;
  /** Defaults to the type that goes with the status. */
  type?: string;
  message?: string;
  /** Sent as `details.error_code`. */
  code?: string;
  headers?: Record<string, string>;
  details?: object;
  /** The whole response body, for errors that are not in the API's shape. */
  body?: string;
}

const TYPE_BY_STATUS: Record<number, string> = {
  400: 'invalid_request_error',
  401: 'authentication_error',
  402: 'billing_error',
  403: 'permission_error',
  404: 'not_found_error',
  409: 'conflict_error',
  413: 'request_too_large',
  429: 'rate_limit_error',
  503: 'overloaded_error',
  504: 'timeout_error',
  529: 'overloaded_error',
};

/** Ends a request with an HTTP error that a correct client may meet, such as a prompt over the window. */
export class HttpError extends Error {
  constructor(readonly reply: ScriptedError) {
    super(reply.message);
  }
}

/** A 400 that shows a fault in the client or the script, and so is listed in `rejections`. */
export class Rejection extends HttpError {}

export function reject(message: string, code?: string, details?: object): never {
  throw new Rejection({ status: 400, message, code, details });
}

export function fail(status: number, message: string): never {
  throw new HttpError({ status, message });
}

/** An unforeseen error becomes a listed 400, so that it is seen and not retried. */
export function asHttpError(thrown: unknown): HttpError {
  if (thrown instanceof HttpError) return thrown;
  return new Rejection({ status: 400, message: `The scripted endpoint could not handle this request: ${thrown}` });
}

export function errorBody({ status, type, message, code, details }: ScriptedError): { type: 'error'; error: object } {
  const errorType = type ?? TYPE_BY_STATUS[status] ?? 'api_error';
  return {
    type: 'error',
    error: {
      type: errorType,
      message: message ?? (errorType === 'overloaded_error' ? 'Overloaded' : `Scripted ${errorType}`),
      details: code || details ? { error_code: code, ...details } : undefined,
    },
  };
}
