/** What a request carries through the guards to its route. */
import type { HttpBindings } from '@hono/node-server';
import type { OpenAPIHono } from '@hono/zod-openapi';
import type { Role } from '../config/serve.js';
import type { Service } from '../service/index.js';

/** Whose token a request carries. */
export interface Caller {
  name: string;
  role: Role;
}

export interface Env {
  Bindings: HttpBindings;
  Variables: {
    caller: Caller;
    /** The service, acting for this request's caller. */
    service: Service;
  };
}

export type App = OpenAPIHono<Env>;
