/** What routes and guards are built from. */
import type { HttpBindings } from '@hono/node-server';
import type { OpenAPIHono } from '@hono/zod-openapi';
import type { Logger } from 'pino';
import type { Role, ServeSettings } from '../config/serve.js';
import type { Service } from '../service/index.js';
import type { MemoryBudget } from './guards/memory.js';

/** Whose token a request carries. */
export interface Caller {
  name: string;
  role: Role;
}

export interface Env {
  Bindings: HttpBindings;
  Variables: { caller: Caller /** As this request's caller may use it. */; service: Service };
}

export type App = OpenAPIHono<Env>;

export interface Services {
  service: Service;
  settings: ServeSettings;
  log: Logger;
  tokens: {
    callerWith(token: string): Caller | undefined;
    /** Masks every token in a JSON value. */
    hideIn<T>(value: T): T;
    /** For an id, which would name something else if it were masked. */
    refuseIn(id: string, field: string): void;
  };
  streams: {
    /** Takes one of the places for open streams until the response closes, which aborts the signal. */
    hold(response: HttpBindings['outgoing']): AbortSignal;
  };
  memory: MemoryBudget;
  temporalUiUrl?: string;
  consoleFolder?: string;
  keepAliveMs?: number;
}
