/** Answering a session that waits for a person, interrupting one that does not, moving it and stopping its commands. */

import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import { moveInput } from '../../contract/move.js';
import { killed, moved, pendingCall } from '../../contract/reports.js';
import type { App } from '../context.js';
import { answerBody, approvalBody, sessionParams } from '../schemas/requests.js';
import { ERRORS, json, jsonBody, needs, type Services } from './describe.js';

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
  ...needs('answer'),
  request: { params: sessionParams, body: jsonBody(answerBody) },
  responses: { 204: { description: 'The session has the answer.' }, ...ERRORS },
});

const interrupt = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/interrupt',
  operationId: 'interruptSession',
  summary: 'End the turn that is under way',
  ...needs('interrupt'),
  request: { params: sessionParams },
  responses: { 204: { description: 'Temporal has the interrupt, and keeps it until a worker acts on it.' }, ...ERRORS },
});

const move = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/move',
  operationId: 'moveSession',
  summary: 'Give up the host for which a session waits',
  ...needs('move'),
  request: { params: sessionParams, body: jsonBody(moveInput) },
  responses: { 200: json(moved, 'The session has moved.'), ...ERRORS },
});

const kill = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/kill',
  operationId: 'killCommands',
  summary: 'Stop the background commands of a session and its subagents, or only `command`',
  ...needs('kill'),
  request: { params: sessionParams, body: jsonBody(z.strictObject({ command: z.string().max(200).optional() })) },
  responses: { 200: json(killed, 'The commands that were running.'), ...ERRORS },
});

export function addSteeringRoutes(app: App, { tokens }: Services): void {
  app.openapi(getApproval, async (c) => {
    const { id, approvalId } = c.req.valid('param');
    return c.json(await c.var.service.pendingCall(id, approvalId), 200);
  });

  app.openapi(approve, async (c) => {
    const { id, approvalId } = c.req.valid('param');
    await c.var.service.approve(id, { ...tokens.hideIn(c.req.valid('json')), id: approvalId });
    return c.body(null, 204);
  });

  app.openapi(answer, async (c) => {
    await c.var.service.answer(c.req.valid('param').id, { ...tokens.hideIn(c.req.valid('json')) });
    return c.body(null, 204);
  });

  app.openapi(interrupt, async (c) => {
    await c.var.service.interrupt(c.req.valid('param').id);
    return c.body(null, 204);
  });

  app.openapi(move, async (c) => c.json(await c.var.service.move(c.req.valid('param').id, c.req.valid('json')), 200));

  app.openapi(kill, async (c) => c.json(await c.var.service.kill(c.req.valid('param').id, c.req.valid('json')), 200));
}
