import type { MiddlewareHandler } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import type { ServeSettings } from '../../config/serve.js';
import { grouped } from '../../policy/text.js';
import type { Env } from '../context.js';
import { ApiError } from '../errors.js';

/** Refuses a body by its stated length before any of it is read, and one of no stated length when it passes the limit. */
export function limitBody(limits: ServeSettings['limits']): MiddlewareHandler<Env> {
  return (c, next) => {
    const { path } = c.req;
    const hasBody = Number(c.req.header('Content-Length')) > 0 || c.req.header('Transfer-Encoding') !== undefined;
    if (!hasBody) return next();
    // The validator would take a body of another type for an empty one, and so ignore all that it says.
    if (!/^application\/json\s*(;|$)/i.test(c.req.header('Content-Type') ?? '')) {
      const message = 'Send the body as JSON, with "Content-Type: application/json".';
      throw new ApiError('unsupported_media_type', message, { field: 'Content-Type' });
    }
    const limit = path.endsWith('/messages') ? 'uploadBytes' : 'bodyBytes';
    const onError = (): never => {
      const rule = `The body is limited to ${grouped(limits[limit])} bytes (serve.limits.${limit}).`;
      const files = ` Files grow by a third in base64, so that is ${grouped(Math.floor(limits[limit] * 0.75))} bytes of files at most.`;
      throw new ApiError('too_large', limit === 'uploadBytes' ? rule + files : rule);
    };
    return bodyLimit({ maxSize: limits[limit], onError })(c, next);
  };
}
