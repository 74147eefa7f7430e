/** Prompts that run on a timetable. */
import { createRoute } from '@hono/zod-openapi';
import { z } from 'zod';
import { depthProblem } from '../../contract/input.js';
import { schedule, scheduleInput } from '../../contract/operations.js';
import type { App } from '../context.js';
import { ApiError } from '../errors.js';
import { ERRORS, json, jsonBody, needs, type Services } from './describe.js';

const params = z.object({ id: z.string().min(1).max(200).describe("The schedule's id, percent-encoded.") });

const list = createRoute({
  method: 'get',
  path: '/v1/schedules',
  operationId: 'listSchedules',
  summary: 'List schedules, each with its next firing',
  ...needs('schedule'),
  responses: { 200: json(z.object({ schedules: z.array(schedule) }), 'All schedules.'), ...ERRORS },
});

const create = createRoute({
  method: 'post',
  path: '/v1/schedules/{id}',
  operationId: 'createSchedule',
  summary: 'Create a schedule, with either `cron` or `every`',
  ...needs('schedule'),
  request: { params, body: jsonBody(scheduleInput) },
  responses: { 201: json(schedule.extend({ warnings: z.array(z.string()) }), 'The schedule.'), ...ERRORS },
});

const CHANGES = [
  { change: 'pause', method: 'post', path: '/v1/schedules/{id}/pause', summary: 'Stop a schedule from firing' },
  { change: 'resume', method: 'post', path: '/v1/schedules/{id}/resume', summary: 'Let it fire again' },
  { change: 'delete', method: 'delete', path: '/v1/schedules/{id}', summary: 'Delete it, but not its sessions' },
] as const;

export function addScheduleRoutes(app: App, { tokens }: Services): void {
  app.openapi(list, async (c) => c.json({ schedules: await c.var.service.listSchedules() }, 200));

  app.openapi(create, async (c) => {
    const [{ id }, plan] = [c.req.valid('param'), c.req.valid('json')];
    const tooDeep = depthProblem(plan);
    if (tooDeep) throw new ApiError('invalid_request', tooDeep, { field: 'input' });
    tokens.refuseIn(id, 'id');
    tokens.refuseIn(plan.session ?? '', 'session');
    return c.json(await c.var.service.createSchedule(id, tokens.hideIn(plan)), 201);
  });

  for (const { change, ...route } of CHANGES) {
    const responses = { 204: { description: 'It is done.' }, ...ERRORS };
    app.openapi(
      { ...route, operationId: `${change}Schedule`, ...needs('schedule'), request: { params }, responses },
      async (c) => {
        await c.var.service.changeSchedule(c.req.valid('param').id, change);
        return c.body(null, 204);
      },
    );
  }
}
