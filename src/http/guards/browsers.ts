/** Keeping pages of other sites out, and the console's own page from loading or running anything foreign. */
import { isIP } from 'node:net';
import type { MiddlewareHandler } from 'hono';
import type { Env } from '../context.js';
import { ApiError } from '../errors.js';

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "font-src 'self'",
  "connect-src 'self'",
  "manifest-src 'self'",
  "img-src 'self' data: blob:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');

export const securityHeaders: MiddlewareHandler<Env> = (c, next) => {
  c.header('Content-Security-Policy', CONTENT_SECURITY_POLICY);
  c.header('Cross-Origin-Opener-Policy', 'same-origin');
  c.header('Cross-Origin-Resource-Policy', 'same-origin');
  c.header('Referrer-Policy', 'no-referrer');
  c.header('X-Content-Type-Options', 'nosniff');
  c.header('Cache-Control', c.req.path.startsWith('/v1/') ? 'no-store' : 'no-cache');
  return next();
};

/**
 * A cross-site request shows in `Origin`. After DNS rebinding the origin matches, but `Host` is the attacker's name.
 * An IP address cannot be rebound, so any is let through.
 */
export function ownSiteOnly(allowedHosts: string[]): MiddlewareHandler<Env> {
  const allowed = new Set(allowedHosts.map((name) => name.toLowerCase()));
  return (c, next) => {
    const { host, hostname } = new URL(c.req.url);
    if (hostname !== 'localhost' && !isIP(hostname.replace(/^\[|\]$/g, '')) && !allowed.has(hostname)) {
      const message = `This server does not answer to the name ${hostname}. To allow it, add it to serve.allowedHosts.`;
      throw new ApiError('forbidden', message, { field: 'Host' });
    }
    const origin = c.req.header('Origin');
    if (origin === undefined) return next();
    const page = URL.canParse(origin) ? new URL(origin) : undefined;
    // A proxy may rewrite `Host`, and the console's origin is then one of the allowed names.
    if (page && (page.host === host || allowed.has(page.hostname))) return next();
    throw new ApiError('forbidden', 'A page on another site may not call this server.', { field: 'Origin' });
  };
}
