import type { MiddlewareHandler } from 'hono';
import { grouped } from '../../policy/text.js';
import type { Caller, Env } from '../context.js';
import { ApiError } from '../errors.js';

const MINUTE_MS = 60_000;

/** A bucket for each token, which holds a minute's requests and fills evenly. One caller cannot use up another's. */
export function limitRate(perMinute: number): MiddlewareHandler<Env> {
  const buckets = new Map<Caller, { left: number; at: number }>();
  return (c, next) => {
    const now = performance.now();
    const { left: before, at } = buckets.get(c.var.caller) ?? { left: perMinute, at: now };
    const left = Math.min(perMinute, before + ((now - at) / MINUTE_MS) * perMinute);
    if (left < 1) {
      const retryAfterSeconds = Math.ceil(((1 - left) / perMinute) * 60);
      const message = `A token may make ${grouped(perMinute)} requests a minute (serve.limits.requestsPerMinute).`;
      throw new ApiError('rate_limited', message, { retryAfterSeconds });
    }
    buckets.set(c.var.caller, { left: left - 1, at: now });
    return next();
  };
}
