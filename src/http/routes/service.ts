/** The server itself: its health, its description, and whose token a request carries. */
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import { ROLES } from '../../config/serve.js';
import type { App } from '../context.js';
import { ERRORS, json, needs, type Services } from './describe.js';

const ok = z.object({ ok: z.literal(true) });

const health = createRoute({
  method: 'get',
  path: '/healthz',
  operationId: 'getHealth',
  summary: 'Whether this server is up',
  security: [],
  responses: { 200: json(ok, 'It is.') },
});

const readiness = createRoute({
  method: 'get',
  path: '/readyz',
  operationId: 'getReadiness',
  summary: 'Whether Temporal and the store answer, and a worker polls',
  security: [],
  responses: { 200: json(ok, 'A message would be taken up.'), ...ERRORS },
});

const caller = createRoute({
  method: 'get',
  path: '/v1/me',
  operationId: 'getCaller',
  summary: "The token's name and role",
  ...needs('read'),
  responses: { 200: json(z.object({ name: z.string(), role: z.enum(ROLES) }), 'The caller.'), ...ERRORS },
});

export function addServiceRoutes(app: App, { service }: Services): void {
  app.openapi(health, (c) => c.json({ ok: true as const }, 200));

  // Anyone may ask, so those who ask together share one question to Temporal.
  let checking: Promise<void> | undefined;
  app.openapi(readiness, async (c) => {
    checking ??= service.checkReady().finally(() => {
      checking = undefined;
    });
    await checking;
    return c.json({ ok: true as const }, 200);
  });

  app.openapi(caller, (c) => c.json(c.var.caller, 200));

  app.openAPIRegistry.registerComponent('securitySchemes', 'token', { type: 'http', scheme: 'bearer' });
  const info = { title: 'Perdure', version: '1', description: 'Send to sessions, follow them and answer them.' };
  let document: object | undefined;
  app.get('/openapi.json', (c) => {
    document ??= app.getOpenAPI31Document({ openapi: '3.1.0', info, servers: [{ url: '/' }] });
    return c.json(document);
  });
}
