/** What a session changed in its workspace. */
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import type { App, Services } from '../context.js';
import { flag, sessionParams } from '../schemas/requests.js';
import { changes } from '../schemas/results.js';
import { ERRORS, json, needs } from './describe.js';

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

export function addFileRoutes(app: App, { client }: Services): void {
  app.openapi(diff, async (c) => {
    const { patch: wanted, ...range } = c.req.valid('query');
    const { patch, ...list } = await client.diff(c.req.valid('param').id, { ...range, patch: wanted === 'true' });
    return c.json(wanted === 'true' ? { ...list, patch } : list, 200);
  });
}
