/** What forking, undoing, killing and schedules take and give, in the library and over HTTP alike. */
import { z } from 'zod';
import { sessionInput } from './input.js';
import type { deleted, killed } from './reports.js';

export const forkOptions = z.strictObject({
  step: z.int().positive().optional().describe('Default: the latest finished step.'),
  files: z.boolean().optional().describe('Gives the fork a workspace of its own, as it was after that step.'),
  sessionId: z.string().optional().describe('Default: a new id.'),
});
export type ForkOptions = z.infer<typeof forkOptions>;

export const undoOptions = z.strictObject({
  to: z.int().min(0).optional().describe('Takes back all after this step. Default: the last turn that changed a file.'),
  force: z.boolean().optional().describe('Also restores files that somebody has changed since.'),
  dryRun: z.boolean().optional().describe('Only says what would change. It cannot foresee `obstructed`.'),
  key: z.string().min(1).max(200).optional().describe('Give one to make the request safe to repeat.'),
});

export interface DeleteOptions {
  /** Ends the session first, if it runs. */
  force?: boolean;
  /** Also removes a workspace that Perdure made for it. */
  removeWorkspace?: boolean;
}

export interface Deleted extends z.infer<typeof deleted> {}

export interface Killed extends z.infer<typeof killed> {}

export const scheduleInput = z
  .strictObject({
    input: sessionInput.required({ prompt: true }),
    cron: z.string().min(1).max(1000).optional(),
    timeZone: z.string().max(100).optional().describe('For `cron`, such as Europe/Oslo. Default: UTC.'),
    every: z
      .string()
      .regex(/^\d+(\.\d+)?[smhd]$/, 'expected a time such as 90s, 15m, 12h or 30d')
      .optional(),
    session: z.string().optional().describe('The one conversation that all firings share. Default: each has its own.'),
  })
  .refine(({ cron, every }) => (cron === undefined) !== (every === undefined), 'expected either cron or every');
export type ScheduleInput = z.infer<typeof scheduleInput>;

export const schedule = z.object({
  id: z.string(),
  when: z.string().describe('The timetable, as it was written.'),
  prompt: z.string().describe('Its start.'),
  paused: z.boolean(),
  next: z.iso.datetime().optional().describe('The next firing. A paused schedule has none.'),
});
export type Schedule = z.infer<typeof schedule>;

export type ScheduleChange = 'pause' | 'resume' | 'delete';
