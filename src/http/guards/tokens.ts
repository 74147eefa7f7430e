/** Who is calling. There are no cookies, so a browser never sends a token by itself. */
import { createHash, randomBytes } from 'node:crypto';
import type { MiddlewareHandler } from 'hono';
import type { ServeSettings } from '../../config/serve.js';
import { redactDeep, redactor } from '../../secrets/index.js';
import type { Service } from '../../service/index.js';
import type { Caller, Env } from '../context.js';
import { ApiError } from '../errors.js';

export class Tokens {
  /** Set where none was configured. It lasts as long as this process. */
  readonly made?: string;
  /** By digest, so that the time of a look-up says nothing about a token. */
  readonly #callers: Map<string, Caller>;
  readonly #redact: (text: string) => string;

  constructor(configured: ServeSettings['tokens'], apiToken: string | undefined) {
    const grants = Object.entries(configured).map(([name, grant]) => ({ name, ...grant }));
    // It comes first, so that a config which refers to the same variable decides its name and role.
    if (apiToken) grants.unshift({ name: 'api', role: 'approve', token: apiToken });
    if (grants.length === 0) {
      this.made = randomBytes(24).toString('base64url');
      grants.push({ name: 'operator', role: 'approve', token: this.made });
    }
    this.#callers = new Map(grants.map(({ token, name, role }) => [digestOf(token), { name, role }]));
    this.#redact = redactor(grants.map(({ token }) => token));
  }

  callerWith(token: string): Caller | undefined {
    return this.#callers.get(digestOf(token));
  }

  /** Masks every token in a JSON value. */
  hideIn<T>(value: T): T {
    return redactDeep(value, this.#redact);
  }

  /** An id that holds a token is refused, since masking would turn it into another id. */
  refuseIn(id: string, field: string): void {
    if (this.#redact(id) !== id) throw new ApiError('invalid_request', `${field}: must not hold a token`, { field });
  }
}

export function authenticate(tokens: Tokens, service: Service): MiddlewareHandler<Env> {
  return (c, next) => {
    const token = /^Bearer +(\S+)$/i.exec(c.req.header('Authorization') ?? '')?.[1];
    const caller = token && tokens.callerWith(token);
    if (!caller) {
      const message = token
        ? 'This server does not know that token.'
        : 'Send a token, as "Authorization: Bearer TOKEN".';
      throw new ApiError('unauthorized', message, { field: 'Authorization' });
    }
    c.set('caller', caller);
    c.set('service', service.as({ ...caller, failFast: true }));
    return next();
  };
}

function digestOf(token: string): string {
  return createHash('sha256').update(token).digest('base64');
}
