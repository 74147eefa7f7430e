/** The config's way to declare an activity or a workflow as a tool. The options are Temporal's, under its own names. */
import { z } from 'zod';

const text = z.string().min(1);
const duration = z.union([
  z.number().positive(),
  z
    .string()
    .regex(
      /^\d+(\.\d+)? ?(ms|s|m|h|d|w|(millisecond|second|minute|hour|day|week)s?)$/,
      'expected a time such as "30s" or "2 days"',
    ),
]);

const common = {
  description: text,
  inputSchema: z.record(z.string(), z.unknown()),
  readOnly: z.boolean().optional(),
  taskQueue: text.optional(),
  retry: z
    .strictObject({
      initialInterval: duration,
      maximumInterval: duration,
      backoffCoefficient: z.number().min(1),
      maximumAttempts: z.int().positive(),
      nonRetryableErrorTypes: z.array(text),
    })
    .partial()
    .optional(),
};

export const temporalTool = z.union([
  z.strictObject({
    activityType: text,
    ...common,
    startToCloseTimeout: duration.optional(),
    scheduleToCloseTimeout: duration.optional(),
    scheduleToStartTimeout: duration.optional(),
    heartbeatTimeout: duration.optional(),
  }),
  z.strictObject({
    workflowType: text,
    ...common,
    workflowExecutionTimeout: duration.optional(),
    workflowRunTimeout: duration.optional(),
  }),
]);
