import type { MiddlewareHandler } from 'hono';
import type { Env, Services } from './context.js';

/** One line for each request, with no header, query or body. Reads are logged only at `debug`, since a console polls. */
export function logRequests({ log, tokens }: Services): MiddlewareHandler<Env> {
  return async (c, next) => {
    const began = performance.now();
    await next();
    const { method, path } = c.req;
    const { status } = c.res;
    const level = status === 500 ? 'error' : method === 'GET' && status < 400 ? 'debug' : 'info';
    if (!log.isLevelEnabled(level)) return;
    const ms = Math.round(performance.now() - began);
    const error = status === 500 ? c.error?.stack : undefined;
    log[level](tokens.hideIn({ method, path, status, caller: c.var.caller?.name, ms, stack: error }), 'HTTP request');
  };
}
