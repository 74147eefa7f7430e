/** The pieces from which routes are described, so that what is enforced and what is documented cannot differ. */

import type { MiddlewareHandler } from 'hono';
import type { Logger } from 'pino';
import type { z } from 'zod';
import type { ServeSettings } from '../../config/serve.js';
import { authorise, type Operation, ROLE_NEEDED } from '../../service/caller.js';
import type { Service } from '../../service/index.js';
import type { Env } from '../context.js';
import { errorBody } from '../errors.js';
import type { MemoryBudget, OpenStreams } from '../guards/limits.js';
import type { Tokens } from '../guards/tokens.js';

/** What the routes are built from. */
export interface Services {
  service: Service;
  settings: ServeSettings;
  log: Logger;
  tokens: Tokens;
  streams: OpenStreams;
  memory: MemoryBudget;
  temporalUiUrl?: string;
  consoleFolder?: string;
  keepAliveMs?: number;
}

interface Json<Schema> {
  description: string;
  content: { 'application/json': { schema: Schema } };
}

interface Access {
  description: string;
  security: { token: string[] }[];
  middleware: MiddlewareHandler<Env>;
}

/** The service checks the role too. Here it is checked before the input, so that a caller learns of that first. */
export function needs(operation: Operation): Access {
  return {
    description: `Needs the role \`${ROLE_NEEDED[operation]}\`.`,
    security: [{ token: [] }],
    middleware: (c, next) => {
      authorise(c.var.caller, operation);
      return next();
    },
  };
}

export function json<Schema extends z.ZodType>(schema: Schema, description: string): Json<Schema> {
  return { description, content: { 'application/json': { schema } } };
}

/** Without `required`, a request that has no body would pass unchecked. */
export function jsonBody<Schema extends z.ZodType>(schema: Schema): Json<Schema> & { required: true } {
  return { ...json(schema, 'JSON.'), required: true };
}

const failure = json(errorBody, 'An error.');
export const ERRORS = { '4XX': failure, '5XX': failure };
