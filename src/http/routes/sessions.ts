/** Sessions as wholes: the list, a status, forking and deleting. */
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import type { SessionSummary } from '../../contract/pages.js';
import { deleted, listedState, sessionPage, status, summary } from '../../contract/reports.js';
import type { App } from '../context.js';
import { flag, forkBody, pageQuery, sessionParams } from '../schemas/requests.js';
import { ERRORS, json, jsonBody, needs, type Services } from './describe.js';

/** A query has a list only where a parameter is repeated. */
const states = z.preprocess(
  (given) => (typeof given === 'string' ? given.split(',') : given),
  z.array(listedState).optional(),
);

const list = createRoute({
  method: 'get',
  path: '/v1/sessions',
  operationId: 'listSessions',
  summary: 'List sessions: those that need a person, then the most recently updated',
  ...needs('read'),
  request: {
    query: pageQuery(50, 1000).extend({
      state: states.describe('Repeat it, or use commas, for any of several.'),
      needsPerson: flag.optional().describe('Whether it waits for an approval, an answer, its host or a worker.'),
      search: z.string().max(200).optional().describe('Words that the id and the title must all hold, in any order.'),
      parent: z.string().max(200).optional().describe('Only the subagents of this session.'),
      subagents: flag.default('true').describe("With `false`, subagents' sessions are left out."),
    }),
  },
  responses: { 200: json(sessionPage, 'A page of sessions.'), ...ERRORS },
});

const getStatus = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}',
  operationId: 'getStatus',
  summary: 'What a session is doing, and what it waits for',
  ...needs('read'),
  request: { params: sessionParams },
  responses: { 200: json(status, 'The status.'), ...ERRORS },
});

const getSummary = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/summary',
  operationId: 'getSummary',
  summary: "A session's row in the list, which needs no worker",
  ...needs('read'),
  request: { params: sessionParams },
  responses: { 200: json(summary, 'The summary.'), ...ERRORS },
});

const fork = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/forks',
  operationId: 'forkSession',
  summary: 'Make a session that goes on from a step of this one',
  ...needs('fork'),
  request: { params: sessionParams, body: jsonBody(forkBody) },
  responses: { 201: json(z.object({ sessionId: z.string() }), 'The fork waits for a message.'), ...ERRORS },
});

const remove = createRoute({
  method: 'delete',
  path: '/v1/sessions/{id}',
  operationId: 'deleteSession',
  summary: "Delete a session, and its subagents' sessions",
  ...needs('delete'),
  request: {
    params: sessionParams,
    query: z.strictObject({
      force: flag.default('false').describe('Even if it runs.'),
      removeWorkspace: flag.default('false').describe('Also a workspace that Perdure made for it.'),
    }),
  },
  responses: {
    200: json(deleted.partial({ workspaces: true }), 'What is gone. `workspaces` comes with `removeWorkspace`.'),
    ...ERRORS,
  },
});

export function addSessionRoutes(app: App, { service, tokens, temporalUiUrl }: Services): void {
  const workflows = temporalUiUrl && `${temporalUiUrl}/namespaces/${encodeURIComponent(service.namespace)}/workflows`;
  const linked = (session: SessionSummary): z.infer<typeof summary> => ({
    ...session,
    temporalUrl: workflows && `${workflows}/${encodeURIComponent(session.id)}`,
  });

  app.openapi(list, async (c) => {
    const { state, subagents, needsPerson, ...query } = c.req.valid('query');
    const flags = { subagents: subagents === 'true', needsPerson: needsPerson && needsPerson === 'true' };
    const page = await c.var.service.listPage({ ...query, ...flags, states: state });
    return c.json({ ...page, sessions: page.sessions.map(linked) }, 200);
  });

  app.openapi(getStatus, async (c) => c.json(await c.var.service.status(c.req.valid('param').id), 200));

  app.openapi(getSummary, async (c) => c.json(linked(await c.var.service.summary(c.req.valid('param').id)), 200));

  app.openapi(fork, async (c) => {
    const options = c.req.valid('json');
    tokens.refuseIn(options.sessionId ?? '', 'sessionId');
    return c.json({ sessionId: await c.var.service.fork(c.req.valid('param').id, options) }, 201);
  });

  app.openapi(remove, async (c) => {
    const { force, removeWorkspace } = c.req.valid('query');
    const options = { force: force === 'true', removeWorkspace: removeWorkspace === 'true' };
    const { removed, workspaces } = await c.var.service.delete(c.req.valid('param').id, options);
    return c.json(options.removeWorkspace ? { removed, workspaces } : { removed }, 200);
  });
}
