/** What a session reports, for `/openapi.json`. The compiler holds each route's answer against its schema here. */
import { z } from 'zod';
import { LISTED_STATES } from '../../contract/listed-states.js';
import { question, todo } from '../../contract/waiting.js';

export const time = z.number().describe('Milliseconds since 1970.');
export const next = z.string().optional().describe('Pass it as `page`. The last page has none.');

const usage = z
  .object({
    inputTokens: z.int(),
    outputTokens: z.int(),
    cacheReadTokens: z.int(),
    cacheWriteTokens: z.int(),
    unpricedRequests: z
      .int()
      .optional()
      .describe('Requests to a model with no known price, which `costUsd` leaves out.'),
  })
  .meta({ id: 'Usage' });

const totals = z.object({ usage, costUsd: z.number(), steps: z.int(), seconds: z.number() }).meta({ id: 'Totals' });

export const recovery = z
  .object({ type: z.string().describe('Such as `escalate`, `continue`, `downgrade` or `compact`.') })
  .meta({ id: 'Recovery', additionalProperties: true });

const stopFailure = z
  .object({
    error: z.string().describe('Such as `rate_limit`, `refusal`, `max_steps` or `budget_exceeded`.'),
    error_subtype: z.string().optional().describe('`output_schema` or `not_opened`.'),
    error_details: z.string(),
    last_assistant_message: z.string(),
  })
  .meta({ id: 'StopFailure' });

const command = z.object({ id: z.string(), subject: z.string() });

const changedFile = z
  .object({
    path: z.string().describe('Relative to the workspace.'),
    status: z.enum(['added', 'modified', 'deleted']),
    added: z.int().describe('Lines.'),
    removed: z.int(),
    binary: z.boolean(),
  })
  .meta({ id: 'ChangedFile' });

const fileList = z.object({ files: z.array(changedFile), added: z.int(), removed: z.int() });

export const changes = z
  .object({
    ...fileList.shape,
    warnings: z.array(z.string()).describe("What the list lacks, and where it holds a person's changes too."),
    patch: z.string().optional().describe("In git's format, with secrets masked and no binary content."),
  })
  .meta({ id: 'Changes' });

export const receipt = z
  .object({
    sessionId: z.string(),
    messageId: z.string().optional(),
    cursor: z.string().optional().describe("The message's own events follow this cursor. A repeat has none."),
    runId: z.string().optional(),
  })
  .meta({ id: 'Receipt' });

export const waitingMessage = z
  .object({
    id: z.string(),
    text: z.string().describe('Its first 1,000 bytes.'),
    sender: z.string().optional(),
    delivery: z.enum(['steer', 'queue']).optional(),
    files: z.int().describe('How many it has.'),
  })
  .meta({ id: 'WaitingMessage' });

export const turnEnd = z
  .object({
    outcome: z.enum(['answered', 'interrupted', 'failed']),
    text: z.string(),
    failure: stopFailure.optional().describe('Set where the outcome is `failed`.'),
    output: z.unknown().optional().describe('The validated answer, where the session has an `outputSchema`.'),
    sources: z.array(z.object({ url: z.string(), title: z.string(), citedText: z.string() }).partial()).optional(),
    model: z.string(),
    usage,
    costUsd: z.number(),
    steps: z.int(),
    recoveries: z.array(recovery),
    warnings: z.array(z.string()).optional(),
    runningCommands: z.array(command).optional(),
    changes: fileList.extend({ count: z.int() }).optional().describe('`files` holds the first 200 of `count`.'),
  })
  .meta({ id: 'Result' });

const pendingApproval = z
  .object({
    id: z.string(),
    session: z.string().describe('The session whose call waits: this one or a subagent.'),
    tool: z.string(),
    label: z.string(),
    input: z.string().describe("The call's input as JSON, cut to 4 KB."),
    reason: z.string(),
    rules: z.array(z.string()).describe('What answering with `always` would allow.'),
  })
  .meta({ id: 'PendingApproval' });

export const pendingCall = z
  .object({
    ...pendingApproval.shape,
    input: z.record(z.string(), z.unknown()).describe('All that would run, with secrets masked.'),
    rewritten: z.boolean().describe('A hook has replaced the input that the model wrote.'),
  })
  .meta({ id: 'PendingCall' });

const pendingQuestion = z
  .object({ id: z.string(), session: z.string(), questions: z.array(question) })
  .meta({ id: 'PendingQuestion' });

export const status = z
  .object({
    state: z
      .string()
      .describe('Such as `calling_model`, `awaiting_approval`, `awaiting_answer`, `idle` or `finished`.'),
    detail: z.string().describe('What the session is doing or waiting for, in a line.'),
    model: z.string().optional(),
    turns: z.int(),
    totals,
    context: z.object({ tokens: z.int(), window: z.int() }).optional(),
    queued: z.int().describe('Messages that wait in the inbox.'),
    pendingApprovals: z.array(pendingApproval),
    pendingQuestions: z.array(pendingQuestion).optional(),
    waitingUntil: time.optional(),
    plan: z.array(todo).optional(),
    runningCommands: z.array(command).optional(),
    subagents: z.array(z.object({ session: z.string(), label: z.string(), background: z.boolean() })),
    jobs: z.array(z.string()),
    lastResult: turnEnd.optional(),
    lastFailure: stopFailure.optional(),
  })
  .meta({ id: 'Status' });

export const listedState = z.enum(LISTED_STATES);

export const summary = z
  .object({
    id: z.string(),
    state: listedState,
    unservedQueue: z.string().optional().describe('Its queue, where it is unfinished and no worker polls that.'),
    title: z.string(),
    workspace: z.string().optional(),
    model: z.string().optional(),
    turns: z.int(),
    totals,
    parent: z.string().optional().describe('The session whose subagent this is.'),
    forkedFrom: z.string().optional(),
    createdAt: time,
    updatedAt: time,
    temporalUrl: z.string().optional().describe('The same session in the Temporal UI.'),
  })
  .meta({ id: 'Summary' });

export const sessionPage = z
  .object({
    sessions: z.array(summary),
    total: z.int().describe('Sessions that match, on all pages.'),
    live: z.boolean().describe('False where Temporal did not answer. States are then as the store last saw them.'),
    next,
  })
  .meta({ id: 'SessionPage' });
