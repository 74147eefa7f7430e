/** The whole application. A request meets these in the order in which they are written. */

import { serveStatic } from '@hono/node-server/serve-static';
import { OpenAPIHono } from '@hono/zod-openapi';
import type { MiddlewareHandler } from 'hono';
import { invalidInput } from '../service/errors.js';
import type { App, Env } from './context.js';
import { ApiError, asApiError } from './errors.js';
import { readBody } from './guards/body.js';
import { ownSiteOnly, securityHeaders } from './guards/browsers.js';
import { atMostAtOnce, limitAnswers, limitRate } from './guards/limits.js';
import { authenticate } from './guards/tokens.js';
import type { Services } from './routes/describe.js';
import { addEventRoutes } from './routes/events.js';
import { addFileRoutes } from './routes/files.js';
import { addMessageRoutes } from './routes/messages.js';
import { addScheduleRoutes } from './routes/schedules.js';
import { addServiceRoutes } from './routes/service.js';
import { addSessionRoutes } from './routes/sessions.js';
import { addSteeringRoutes } from './routes/steering.js';
import { addTranscriptRoutes } from './routes/transcript.js';

export function createApp(services: Services): App {
  const { service, settings, tokens, memory, consoleFolder } = services;
  const app = new OpenAPIHono<Env>({
    defaultHook: (parsed) => {
      if (!parsed.success) throw invalidInput(parsed.error);
    },
  });

  app.use(logRequests(services), securityHeaders, ownSiteOnly(settings.allowedHosts));
  app.use(
    '/v1/*',
    authenticate(tokens, service),
    limitRate(settings.limits.requestsPerMinute),
    readBody(settings.limits, memory),
  );
  app.get('/v1/sessions', atMostAtOnce(8));
  for (const large of ['transcript', 'entries/*', 'steps', 'plan', 'diff', 'approvals/*'])
    app.get(`/v1/sessions/:id/${large}`, atMostAtOnce(2));
  // A fork reads the whole transcript.
  app.post('/v1/sessions/:id/forks', atMostAtOnce(2));
  app.use('/v1/*', limitAnswers(memory));

  addMessageRoutes(app, services);
  addEventRoutes(app, services);
  addSessionRoutes(app, services);
  addTranscriptRoutes(app, services);
  addFileRoutes(app);
  addSteeringRoutes(app, services);
  addScheduleRoutes(app, services);
  addServiceRoutes(app, services);
  if (consoleFolder !== undefined) app.get('*', serveStatic({ root: consoleFolder }));

  app.notFound((c) => new ApiError('not_found', 'There is no such route. /openapi.json lists them.').respond(c));
  app.onError((error, c) => asApiError(error).respond(c));
  return app;
}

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
