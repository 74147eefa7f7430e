/**
 * What callers send to a session. All of it is plain JSON, so any Temporal client can.
 *
 * Frozen: the workflow parses its input and signals again at every replay, so a schema may only gain optional fields.
 */
import { z } from 'zod';
import { PERMISSION_MODES, permissionRule } from './permissions.js';
import { budget, tuning } from './settings.js';

/** Encoded bytes. Half of Temporal's payload limit, which a rollover shares with the session's other state. */
export const INLINE_TEXT_LIMIT = 1_000_000;

/** Bytes of one message's text, where it goes through the store. No request to the API may be larger. */
export const MESSAGE_LIMIT = 32_000_000;

/** Levels of objects and lists. Code that walks JSON recurses, and a few thousand levels overflow its stack. */
export const DEPTH_LIMIT = 100;

export const MOST_ATTACHMENTS = 100;

export const dataRef = z.string().regex(/^data_[0-9a-f]{24}$/, 'expected a data_ref, such as data_ and 24 hex digits');

const id = z.string().regex(/^[ -~]{1,200}$/, 'expected 1 to 200 printable ASCII characters');
const text = z.string().regex(/\S/, 'expected some text');

/** A file that the sender has put in the store. */
const attachment = z.strictObject({ name: z.string().min(1).max(1000), ref: dataRef });
export type Attachment = z.infer<typeof attachment>;

/** Who sent a message or answered an approval, as the front door that they came through knows them. */
const sender = z.string().min(1).max(200);

export const messageInput = z.strictObject({
  /** A message is handled once, however often its id is sent. */
  id,
  text,
  /** The whole text, in the store, where it is too large to travel inline. `text` is then its start. */
  textRef: dataRef.optional(),
  attachments: z.array(attachment).max(MOST_ATTACHMENTS).optional(),
  /** During a turn, `steer` (the default) joins it at the next step and `queue` waits for the next turn. */
  delivery: z.enum(['steer', 'queue']).optional(),
  /** Replaces the limits that it names, from now on. */
  budget: budget.optional(),
  sender: sender.optional(),
});

export type MessageInput = z.infer<typeof messageInput>;

export const sessionInput = z
  .strictObject({
    prompt: text,
    ...tuning,
    /** A folder on the worker, inside its allowed roots. */
    workspace: z.string().min(1).max(4096),
    /** `direct` has no tools, history or memory. `heartbeat` has tools, but no history and no summaries. */
    mode: z.enum(['agent', 'direct', 'heartbeat']),
    permissionMode: z.enum(PERMISSION_MODES),
    permissions: z.strictObject({
      ask: z.array(permissionRule).max(100).optional(),
      deny: z.array(permissionRule).max(100).optional(),
    }),
    /** A JSON Schema that the answer must satisfy. The result then has `output`. */
    outputSchema: z.record(z.string(), z.unknown()),
    /** Seconds to wait for another message before the workflow completes. */
    idleTimeout: z.number().nonnegative().max(315_360_000),
    /** Skips post-turn work and what is found in the workspace: instructions, skills and memories. */
    bare: z.boolean(),
  })
  .partial();

export type SessionInput = z.infer<typeof sessionInput>;
export type SessionMode = NonNullable<SessionInput['mode']>;

export const approvalAnswer = z.strictObject({
  id,
  allow: z.boolean(),
  /** Told to the model with a refusal. */
  reason: z.string().max(4000).optional(),
  /** Allows such calls for the rest of the session. */
  always: z.boolean().optional(),
  sender: sender.optional(),
});

export type ApprovalAnswer = z.infer<typeof approvalAnswer>;

/** Names the field that is nested too deeply, if one is. It is safe on any value, even one that holds itself. */
export function depthProblem(input: object): string | undefined {
  const field = Object.entries(input).find(([, value]) => isDeeperThan(DEPTH_LIMIT, value))?.[0];
  return field && `${field}: nested too deeply. The limit is ${DEPTH_LIMIT} levels.`;
}

function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return levels === 0 || Object.values(value).some((item) => isDeeperThan(levels - 1, item));
}

/** The path of the first field at fault, such as `budget.turn.steps`. */
export function faultyField({ issues: [issue] }: z.ZodError): string | undefined {
  const path = [...(issue?.path ?? []), ...(issue?.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [])];
  return path.join('.').slice(0, 300) || undefined;
}

/** Names each bad field: `maxOutputTokens: Too small: expected number to be >0`. */
export function describeIssues(error: z.ZodError): string {
  return error.issues
    .slice(0, 5)
    .map(({ path, message }) => (path.length > 0 ? `${path.join('.')}: ${message}` : message).slice(0, 300))
    .join('; ');
}
