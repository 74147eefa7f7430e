/** What a session changed in its workspace, and taking that back. */
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import { undoOptions } from '../../contract/operations.js';
import { changes, undone } from '../../contract/reports.js';
import type { App } from '../context.js';
import { flag, sessionParams } from '../schemas/requests.js';
import { ERRORS, json, jsonBody, needs } from './describe.js';

const step = z.coerce.number().int().min(0).optional();

const diff = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/diff',
  operationId: 'getDiff',
  summary: 'The files that a session changed, and the patch',
  ...needs('read'),
  request: {
    params: sessionParams,
    query: z.strictObject({
      from: step.describe('The first step to count. Default: the first of all.'),
      to: step.describe('The last step to count. Default: the latest.'),
      path: z.string().optional().describe('Only this file, named as in the list.'),
      patch: flag.default('true').describe('With `false`, only the list of files comes.'),
    }),
  },
  responses: { 200: json(changes, 'The changes.'), ...ERRORS },
});

const undo = createRoute({
  method: 'post',
  path: '/v1/sessions/{id}/undo',
  operationId: 'undoChanges',
  summary: "Take back a session's last changes to files",
  ...needs('undo'),
  request: { params: sessionParams, body: jsonBody(undoOptions) },
  responses: { 200: json(undone, 'All came back, unless `skipped` names files.'), ...ERRORS },
});

export function addFileRoutes(app: App): void {
  app.openapi(undo, async (c) => c.json(await c.var.service.undo(c.req.valid('param').id, c.req.valid('json')), 200));

  app.openapi(diff, async (c) => {
    const { patch: wanted, ...range } = c.req.valid('query');
    const { patch, ...list } = await c.var.service.readableDiff(c.req.valid('param').id, {
      ...range,
      patch: wanted === 'true',
    });
    return c.json(wanted === 'true' ? { ...list, patch } : list, 200);
  });
}
