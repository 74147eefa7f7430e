/** Answering a session that waits for a person, and interrupting one that does not. */
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import type { App, Services } from '../context.js';
import { answerBody, approvalBody, sessionParams } from '../schemas/requests.js';
import { pendingCall } from '../schemas/results.js';
import { ERRORS, json, jsonBody, needs } from './describe.js';

const approvalParams = sessionParams.extend({ approvalId: z.string() });

const getApproval = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/approvals/{approvalId}',
  operationId: 'getApproval',
  summary: 'The whole of a call that waits for approval',
  ...needs('read'),
  request: { params: approvalParams },
  responses: { 200: json(pendingCall, 'The call.'), ...ERRORS },
});

const approve = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/approvals/{approvalId}',
  operationId: 'answerApproval',
  summary: 'Allow or deny a call that waits',
  ...needs('approve'),
  request: { params: approvalParams, body: jsonBody(approvalBody) },
  responses: { 204: { description: 'The session has the answer.' }, ...ERRORS },
});

const answer = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/answers',
  operationId: 'answerQuestion',
  summary: "Answer the model's question, with either `text` or `answers`",
  ...needs('send'),
  request: { params: sessionParams, body: jsonBody(answerBody) },
  responses: { 204: { description: 'The session has the answer.' }, ...ERRORS },
});

const interrupt = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/interrupt',
  operationId: 'interruptSession',
  summary: 'End the turn that is under way',
  ...needs('send'),
  request: { params: sessionParams },
  responses: { 204: { description: 'Temporal has the interrupt, and keeps it until a worker acts on it.' }, ...ERRORS },
});

export function addSteeringRoutes(app: App, { client, tokens }: Services): void {
  app.openapi(getApproval, async (c) => {
    const { id, approvalId } = c.req.valid('param');
    return c.json(await client.pendingCall(id, approvalId), 200);
  });

  app.openapi(approve, async (c) => {
    const { id, approvalId } = c.req.valid('param');
    await client.approve(id, { ...tokens.hideIn(c.req.valid('json')), id: approvalId, sender: c.var.caller.name });
    return c.body(null, 204);
  });

  app.openapi(answer, async (c) => {
    await client.answer(c.req.valid('param').id, { ...tokens.hideIn(c.req.valid('json')), sender: c.var.caller.name });
    return c.body(null, 204);
  });

  app.openapi(interrupt, async (c) => {
    await client.interrupt(c.req.valid('param').id);
    return c.body(null, 204);
  });
}
