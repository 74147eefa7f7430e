/** What a session has stored: its transcript, steps, plan and data. None of it needs Temporal or a worker. */
import { Readable } from 'node:stream';
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import { entry, stepPage, transcriptPage } from '../../contract/reports.js';
import { todo } from '../../contract/waiting.js';
import type { App } from '../context.js';
import { pageQuery, sessionParams } from '../schemas/requests.js';
import { ERRORS, json, needs, type Services } from './describe.js';

/** The chunks of one download that can be on their way at once. */
const DOWNLOAD_BYTES = 512 * 1024;

const transcript = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/transcript',
  operationId: 'getTranscript',
  summary: 'The transcript, a page at a time from its end',
  ...needs('read'),
  request: { params: sessionParams, query: pageQuery(100, 1000) },
  responses: { 200: json(transcriptPage, 'A page of entries.'), ...ERRORS },
});

const wholeEntry = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/entries/{entryId}',
  operationId: 'getEntry',
  summary: 'One whole entry, from the session that owns it',
  ...needs('read'),
  request: { params: sessionParams.extend({ entryId: z.string() }) },
  responses: { 200: json(entry, 'The entry.'), ...ERRORS },
});

const steps = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/steps',
  operationId: 'getSteps',
  summary: 'Context size, cost and recoveries by step, a page at a time from the end',
  ...needs('read'),
  request: { params: sessionParams, query: pageQuery(1000, 2000) },
  responses: { 200: json(stepPage, 'A page of steps.'), ...ERRORS },
});

const plan = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/plan',
  operationId: 'getPlan',
  summary: "The model's latest plan",
  ...needs('read'),
  request: { params: sessionParams },
  responses: { 200: json(z.object({ todos: z.array(todo) }), 'The plan, which may be empty.'), ...ERRORS },
});

const data = createRoute({
  method: 'get',
  path: '/v1/sessions/{id}/data/{ref}',
  operationId: 'getData',
  summary: 'The whole content behind a `dataRef` or `textRef`',
  ...needs('read'),
  request: { params: sessionParams.extend({ ref: z.string() }) },
  responses: {
    200: {
      description: 'The bytes, streamed.',
      content: { 'application/octet-stream': { schema: { type: 'string', format: 'binary' } } },
    },
    ...ERRORS,
  },
});

export function addTranscriptRoutes(app: App, { memory }: Services): void {
  app.openapi(transcript, async (c) =>
    c.json(await c.var.service.transcriptPage(c.req.valid('param').id, c.req.valid('query')), 200),
  );

  app.openapi(wholeEntry, async (c) => {
    const { id, entryId } = c.req.valid('param');
    return c.json(await c.var.service.entry(id, entryId), 200);
  });

  app.openapi(steps, async (c) =>
    c.json(await c.var.service.steps(c.req.valid('param').id, c.req.valid('query')), 200),
  );

  app.openapi(plan, async (c) => c.json({ todos: await c.var.service.plan(c.req.valid('param').id) }, 200));

  app.openapi(data, async (c) => {
    const { id, ref } = c.req.valid('param');
    memory.holdForResponse(c, DOWNLOAD_BYTES);
    const chunks = Readable.from(await c.var.service.data(id, ref), { highWaterMark: 1 });
    // A file stays open until it is read to its end, which a reader who leaves never does.
    c.env.outgoing.once('close', () => chunks.destroy());
    // Whatever a tool wrote, a browser must never take it for a page of this origin.
    const headers = { 'Content-Type': 'application/octet-stream', 'Content-Disposition': 'attachment' };
    return c.body(
      Readable.toWeb(chunks, { strategy: { highWaterMark: 1 } }) as ReadableStream<Uint8Array>,
      200,
      headers,
    );
  });
}
