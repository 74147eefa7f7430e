/** Reads a request's body within its limits, and refuses text that is not UTF-8. */
import { isUtf8 } from 'node:buffer';
import type { Context, MiddlewareHandler } from 'hono';
import type { ServeSettings } from '../../config/serve.js';
import { grouped } from '../../policy/text.js';
import type { Env } from '../context.js';
import { ApiError } from '../errors.js';
import { busy, type MemoryBudget } from './limits.js';

/** Parsed, `{}` takes twenty times its size, so a limit on bytes alone would not bound memory. */
const MOST_VALUES = 100_000;
/** What one value counts for in the memory budget. */
const VALUE_BYTES = 32;
const [QUOTE, BACKSLASH, COMMA, BRACKET, BRACE] = Buffer.from('"\\,[{');

export function readBody(limits: ServeSettings['limits'], memory: MemoryBudget): MiddlewareHandler<Env> {
  return async (c, next) => {
    checkUrlEncoding(c.req.url);
    const stated = Number(c.req.header('Content-Length'));
    if (!(stated > 0) && c.req.header('Transfer-Encoding') === undefined) return next();
    // The validator would take a body of another type for an empty one, and so ignore all that it says.
    if (!/^application\/json\s*(;|$)/i.test(c.req.header('Content-Type') ?? '')) {
      const message = 'Send the body as JSON, with "Content-Type: application/json".';
      throw new ApiError('unsupported_media_type', message, { field: 'Content-Type' });
    }
    const limit = c.req.path.endsWith('/messages') ? 'uploadBytes' : 'bodyBytes';
    const checkSize = (bytes: number): void => {
      if (!(bytes > limits[limit])) return;
      const rule = `The body is limited to ${grouped(limits[limit])} bytes (serve.limits.${limit}).`;
      const files = ` Files grow by a third in base64, so that is ${grouped(Math.floor(limits[limit] * 0.75))} bytes of files at most.`;
      throw new ApiError('too_large', limit === 'uploadBytes' ? rule + files : rule);
    };
    checkSize(stated);

    const releases: (() => void)[] = [];
    const releaseAll = (): void => {
      for (const release of releases.splice(0)) release();
    };
    // A request that finds no room gives up all that it has, so that one of several large ones gets through.
    const hold = (bytes: number): boolean => {
      const release = memory.take(c.var.caller, bytes);
      if (release) releases.push(release);
      else releaseAll();
      return release !== undefined;
    };
    try {
      // The validator parses what it finds here. Hono keeps a promise, though its type says text.
      Object.assign(c.req.bodyCache, { text: Promise.resolve(await receive(c, checkSize, hold)) });
      await next();
    } finally {
      Object.assign(c.req.bodyCache, { text: undefined });
      releaseAll();
    }
  };
}

/** Bytes count as they arrive, so a caller who states a length and sends nothing holds nothing. */
async function receive(
  { env: { incoming } }: Context<Env>,
  checkSize: (bytes: number) => void,
  hold: (bytes: number) => boolean,
): Promise<string> {
  let chunks: Buffer[] | undefined = [];
  let size = 0;
  // A body with no room is still read to its end, since most clients see no answer before they have sent it all.
  for await (const chunk of incoming.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    checkSize(size);
    // Each chunk is an object too, and a caller can send one for each byte.
    if (chunks && hold(Math.max(chunk.length, VALUE_BYTES))) chunks.push(chunk);
    else chunks = undefined;
  }
  if (!chunks) throw busy();
  const body = Buffer.concat(chunks);
  if (!isUtf8(body)) throw new ApiError('invalid_request', 'The body is not UTF-8. Send JSON in that encoding.');
  const values = countValues(body);
  if (values > MOST_VALUES)
    throw new ApiError('invalid_request', `The body is limited to ${grouped(MOST_VALUES)} JSON values.`);
  if (!hold(values * VALUE_BYTES)) throw busy();
  return new TextDecoder().decode(body);
}

/** Each value but the outermost follows a comma or an opening bracket. */
function countValues(json: Buffer): number {
  let values = 0;
  let inString = false;
  for (let at = 0; at < json.length && values <= MOST_VALUES; at++) {
    const byte = json[at];
    if (byte === BACKSLASH) at++;
    else if (byte === QUOTE) inString = !inString;
    else if (!inString && (byte === COMMA || byte === BRACKET || byte === BRACE)) values++;
  }
  return values;
}

/** The router would leave `%E9` as it is, and so name another session or search for other text. */
function checkUrlEncoding(url: string): void {
  for (const [escapes] of url.matchAll(/(%[\da-f]{2})+/gi)) {
    if (!isUtf8(Buffer.from(escapes.replaceAll('%', ''), 'hex')))
      throw new ApiError('invalid_request', 'The URL is not UTF-8. Percent-encode text in that encoding.');
  }
}
