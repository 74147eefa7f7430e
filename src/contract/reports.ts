/**
 * The shapes of what a session reports. The contract's types and `/openapi.json` both derive from them. Nothing is parsed
 * with them, so only the HTTP API loads this file.
 */
import { z } from 'zod';
import { LISTED_STATES } from './names.js';
import { backgroundCommand, pendingQuestion, todo } from './waiting.js';

export type FailureCode =
  | 'rate_limit'
  | 'overloaded'
  | 'authentication_failed'
  | 'oauth_org_not_allowed'
  | 'account_on_hold'
  | 'billing_error'
  | 'invalid_request'
  | 'model_not_found'
  | 'server_error'
  | 'max_output_tokens'
  | 'cloud_credential_error'
  | 'unknown'
  | 'refusal'
  | 'context_overflow'
  | 'max_steps'
  | 'budget_exceeded'
  | 'stuck';

/** What a request asks for that an endpoint may lack, and that a session can do without. */
export type Feature = 'web_search' | 'eager_input';

/** One thing that the session did to keep going. */
export type Recovery =
  | { type: 'escalate'; model: string; from: number; to: number }
  | { type: 'continue' | 'split' | 'nudge' | 'reformat'; model: string }
  | { type: 'lower_effort'; model: string }
  | { type: 'downgrade'; from: string; to: string; reason: FailureCode }
  /** A model that was left over a passing error gets one request, to see whether it is back. */
  | { type: 'come_back'; from: string; to: string }
  | { type: 'learn_limit'; model: string; limit: 'maxOutput' | 'window'; tokens: number }
  | { type: 'repair'; model: string; removed: 'thinking' | 'media' | 'clearing' | 'extras' | Feature }
  | { type: 'compact'; layer: 2 | 3; before: number; after: number };

export type SessionState =
  | 'starting'
  | 'calling_model'
  | 'running_tools'
  | 'running_hooks'
  | 'compacting'
  | 'waiting'
  | 'awaiting_approval'
  | 'awaiting_answer'
  | 'awaiting_subagents'
  | 'awaiting_host'
  | 'idle'
  | 'finished';

/** A closed union in TypeScript. To a generated client it is any string, so that a later release can add to it. */
function oneOf<Name extends string>(description: string): z.ZodType<Name> {
  return z.string().describe(description) as z.ZodType as z.ZodType<Name>;
}

export const time = z.number().describe('Milliseconds since 1970.');
export const next = z.string().optional().describe('Pass it as `page`. The last page has none.');

export const usage = z
  .object({
    inputTokens: z.int().describe('Input that was neither read from the cache nor written to it.'),
    outputTokens: z.int(),
    cacheReadTokens: z.int(),
    cacheWriteTokens: z.int(),
    unpricedRequests: z
      .int()
      .optional()
      .describe('Requests to a model with no known price, which `costUsd` leaves out.'),
  })
  .meta({ id: 'Usage' });

export const totals = z
  .object({ usage, costUsd: z.number(), steps: z.int(), seconds: z.number() })
  .meta({ id: 'Totals' });

export const recovery = z
  .object({ type: z.string().describe('Such as `escalate`, `continue`, `downgrade` or `compact`.') })
  .meta({ id: 'Recovery', additionalProperties: true }) as z.ZodType as z.ZodType<Recovery>;

export const stopFailure = z
  .object({
    error: oneOf<FailureCode>('Such as `rate_limit`, `refusal`, `max_steps` or `budget_exceeded`.'),
    error_subtype: oneOf<'output_schema' | 'not_opened'>(
      "`output_schema`: the model's answer stayed off the schema. `not_opened`: the session could not open.",
    ).optional(),
    error_details: z.string(),
    last_assistant_message: z.string(),
  })
  .meta({ id: 'StopFailure' });

export const changedFile = z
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

export const skippedFile = z.object({
  path: z.string(),
  reason: oneOf<'changed' | 'unrecorded' | 'obstructed'>(
    '`changed`: somebody else has changed the file since, or may have, which `force` overrides. ' +
      '`unrecorded`: no checkpoint holds it, since it is or was ignored, too large or unreadable, or it may be the last copy of such a file. ' +
      "`obstructed`: something that is not the session's is in the way, or its folder may not be written to.",
  ),
});

export const undone = z
  .object({
    target: z
      .discriminatedUnion('kind', [
        z.object({ kind: z.literal('turn'), turn: z.int() }),
        z.object({ kind: z.literal('steps'), after: z.int() }),
        z.object({ kind: z.enum(['undo', 'nothing']) }),
      ])
      .describe('What was taken back. `nothing` means that the session has changed no file.'),
    restored: z.array(z.string()),
    removed: z.array(z.string()),
    skipped: z.array(skippedFile),
    warnings: z.array(z.string()).optional().describe('Why files were skipped, where `reason` does not say it all.'),
  })
  .meta({ id: 'Undone' });

export const moved = z.object({ hostQueue: z.string().describe('The queue of the host that has the session now.') });

export const killed = z.object({
  commands: z.array(
    backgroundCommand.extend({ stopped: z.boolean().describe('False if it had just ended by itself.') }),
  ),
});

export const deleted = z.object({
  removed: z.array(z.string()),
  workspaces: z
    .array(
      z.object({
        session: z.string(),
        path: z.string(),
        fate: z.enum(['removed', 'kept', 'elsewhere']),
        usedBy: z.string().optional().describe('The other session for whose sake it is kept.'),
      }),
    )
    .describe('What became of the workspaces that Perdure had made.'),
});

export const receipt = z
  .object({
    sessionId: z.string(),
    messageId: z.string().optional(),
    cursor: z.string().optional().describe("The message's own events follow this cursor. A repeat has none."),
    runId: z.string().optional().describe('The workflow run that accepted it.'),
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

export const source = z
  .object({
    url: z.string(),
    title: z.string(),
    citedText: z.string().describe('The start of the first passage cited.'),
  })
  .partial();

export const turnEnd = z
  .object({
    outcome: z.enum(['answered', 'interrupted', 'failed']),
    text: z.string().describe('Where it is `truncated`, only its first 1 MB, and `textRef` names the whole.'),
    truncated: z.literal(true).optional(),
    textRef: z.string().optional(),
    failure: stopFailure.optional().describe('Set where the outcome is `failed`.'),
    output: z.unknown().optional().describe('The validated answer, where the session has an `outputSchema`.'),
    sources: z
      .array(source)
      .optional()
      .describe("What the turn's replies cite, the answer's own first. At most 50, in 32 KB."),
    model: z.string().describe('The model that spoke last.'),
    usage,
    costUsd: z.number().describe('It and `usage` count abandoned attempts, summaries and subagents.'),
    steps: z.int(),
    recoveries: z.array(recovery).describe('The last 100.'),
    warnings: z.array(z.string()).optional(),
    runningCommands: z.array(backgroundCommand).optional(),
    changes: fileList.extend({ count: z.int() }).optional().describe('`files` holds the first 200 of `count`.'),
  })
  .meta({ id: 'Result' });

export const pendingApproval = z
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

export const status = z
  .object({
    state: oneOf<SessionState>(
      'Such as `calling_model`, `awaiting_approval`, `awaiting_answer`, `idle` or `finished`.',
    ),
    detail: z.string().describe('What the session is doing or waiting for, in a line.'),
    model: z.string().optional(),
    turns: z.int(),
    totals,
    context: z.object({ tokens: z.int(), window: z.int() }).optional(),
    queued: z.int().describe('Messages that wait in the inbox.'),
    pendingApprovals: z.array(pendingApproval),
    pendingQuestions: z.array(pendingQuestion.meta({ id: 'PendingQuestion' })).optional(),
    waitingUntil: time.optional(),
    plan: z.array(todo).optional(),
    runningCommands: z.array(backgroundCommand).optional(),
    subagents: z.array(z.object({ session: z.string(), label: z.string(), background: z.boolean() })),
    jobs: z.array(z.string()).describe('Workflow ids of the latest notifications and post-turn work.'),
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

export const step = z
  .object({
    step: z.int(),
    at: time,
    model: z.string(),
    contextTokens: z.int().describe('The size of the request, or 0 if it is not known.'),
    outputTokens: z.int(),
    costUsd: z
      .number()
      .describe('Of this reply, and of a compaction that it needed. Abandoned attempts and subagents are not in it.'),
    unpricedRequests: z.int().optional().describe('Set if the model has no known price.'),
    compacted: z.boolean().optional().describe('The context was compacted just before.'),
    recoveries: z.array(recovery).describe('What the session did on its way to this reply.'),
  })
  .meta({ id: 'Step' });

export const stepPage = z.object({ steps: z.array(step).describe('Oldest first.'), next }).meta({ id: 'StepPage' });

/** Of events and entries, only the fields that all kinds share have a schema. `events.ts` and `transcript.ts` add the rest. */
export const event = z
  .object({
    type: z.string().describe('Such as `user`, `delta`, `message`, `tool_start`, `tool_end` or `turn_end`.'),
    at: time,
    cursor: z.string(),
    id: z
      .string()
      .optional()
      .describe('For `user`, `message` and `turn_end`, the id of the entry. A repeated event has the same id.'),
  })
  .meta({ id: 'Event', additionalProperties: true });

const entryFields = {
  kind: z.string().describe('Such as `user`, `reply`, `result`, `compaction` or `turn_end`.'),
  id: z.string(),
  parent: z.string().nullable().describe('The entry before it.'),
  at: time,
};

export const entry = z.object(entryFields).meta({ id: 'Entry', additionalProperties: true });

export const ownedEntry = z
  .object({ ...entryFields, owner: z.string().describe('The session that stores it, which differs in a fork.') })
  .meta({ id: 'PageEntry', additionalProperties: true });

export const transcriptPage = z
  .object({
    entries: z
      .array(ownedEntry)
      .describe('Oldest first. Set-ups, what a compaction kept, and the data of media are emptied.'),
    notices: z.array(event).describe("The recoveries, subagents and warnings of the page's time."),
    cursor: z.string().optional().describe('On the newest page: follow the events from here. Unset: from the start.'),
    next,
  })
  .meta({ id: 'TranscriptPage' });
