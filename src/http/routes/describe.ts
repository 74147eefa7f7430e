/** The pieces from which routes are described, so that what is enforced and what is documented cannot differ. */
import type { MiddlewareHandler } from 'hono';
import type { z } from 'zod';
import type { Role } from '../../config/serve.js';
import type { Env } from '../context.js';
import { errorBody } from '../errors.js';
import { requireRole } from '../guards/tokens.js';

interface Json<Schema> {
  description: string;
  content: { 'application/json': { schema: Schema } };
}

interface Access {
  description: string;
  security: { token: string[] }[];
  middleware: MiddlewareHandler<Env>;
}

export function needs(role: Role): Access {
  return { description: `Needs the role \`${role}\`.`, security: [{ token: [] }], middleware: requireRole(role) };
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
