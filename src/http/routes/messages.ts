/** Sending a message, and waiting for its result. */
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import { depthProblem } from '../../contract/input.js';
import { receipt, turnEnd, waitingMessage } from '../../contract/reports.js';
import { withAnySignal } from '../../system/signals.js';
import type { App } from '../context.js';
import { ApiError } from '../errors.js';
import { messageBody, sessionParams } from '../schemas/requests.js';
import { ERRORS, json, jsonBody, needs, type Services } from './describe.js';

const send = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/messages',
  operationId: 'sendMessage',
  summary: 'Send a message, and create the session if there is none',
  ...needs('send'),
  request: { params: sessionParams, body: jsonBody(messageBody) },
  responses: { 200: json(receipt, "The message is in the session's inbox."), ...ERRORS },
});

const result = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/messages/{messageId}/result',
  operationId: 'getResult',
  summary: 'Wait for the turn that takes up a message',
  ...needs('read'),
  request: {
    params: sessionParams.extend({ messageId: z.string() }),
    query: z.strictObject({
      cursor: z.string().optional().describe("The receipt's cursor, which spares a search of the earlier events."),
      wait: z.coerce.number().min(1).max(86_400).optional().describe('Seconds to wait. Default: until the turn ends.'),
    }),
  },
  responses: {
    200: json(turnEnd, 'The turn has ended, in an answer, an interrupt or a StopFailure.'),
    202: json(z.object({ outcome: z.literal('pending') }), '`wait` is over and the turn is not. Ask again.'),
    ...ERRORS,
  },
});

const inbox = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/inbox',
  operationId: 'getInbox',
  summary: 'The first 20 messages that wait behind the turn, which needs no worker',
  ...needs('read'),
  request: { params: sessionParams },
  responses: { 200: json(z.object({ messages: z.array(waitingMessage) }), 'Oldest first.'), ...ERRORS },
});

export function addMessageRoutes(app: App, { tokens, streams }: Services): void {
  app.openapi(send, async (c) => {
    const { attachments = [], ...body } = c.req.valid('json');
    const tooDeep = depthProblem(body);
    if (tooDeep) throw new ApiError('invalid_request', tooDeep, { field: 'input' });
    // A message goes into workflow history as it is, so a token that was pasted into it is masked first.
    const { input, ...message } = tokens.hideIn(body);
    const files = attachments.map(({ name, data }) => ({
      name: tokens.hideIn(name),
      data: Buffer.from(data, 'base64'),
    }));
    const { id } = c.req.valid('param');
    for (const name of [id, body.id ?? '']) tokens.refuseIn(name, 'id');
    const text = message.text ?? files.map(({ name }) => name).join(', ');
    const sender = c.var.caller.name;
    return c.json(await c.var.service.send(id, { ...message, text, attachments: files, sender }, { input }), 200);
  });

  app.openapi(inbox, async (c) => c.json({ messages: await c.var.service.inbox(c.req.valid('param').id) }, 200));

  app.openapi(result, async (c) => {
    const { id: sessionId, messageId } = c.req.valid('param');
    const { cursor, wait } = c.req.valid('query');
    const limits = [streams.hold(c.env.outgoing), ...(wait ? [AbortSignal.timeout(Math.round(wait * 1000))] : [])];
    try {
      return c.json(
        await withAnySignal(limits, (over) => c.var.service.turnEnd({ sessionId, messageId, cursor }, over)),
        200,
      );
    } catch (error) {
      if (!limits.some(({ aborted }) => aborted)) throw error;
      return c.json({ outcome: 'pending' as const }, 202);
    }
  });
}
