/** The live feed. It bypasses workflow history, and the transcript outranks it. */

import type { z } from 'zod';
import type { JsonObject } from './blocks.js';
import type { Attachment } from './input.js';
import type { event } from './reports.js';
import type { PendingApproval, Recovery, TurnEnd } from './result.js';
import type { PendingQuestion, Todo } from './waiting.js';

export type EventBody =
  /** The session has taken up a message. */
  | { type: 'user'; turn: number; messageId: string; text: string; sender?: string }
  /** A model request begins. Its live text follows under the same `stream`. */
  | {
      type: 'request';
      stream: string;
      model: string;
      maxTokens: number;
      contextTokens: number;
      window: number;
      costUsd: number;
      /** Of the session's requests, this one included, those whose model has no known price. */
      unpricedRequests?: number;
    }
  /** Provisional text: either a `message` replaces it or a `retry` withdraws it. */
  | { type: 'delta'; stream: string; kind: 'text' | 'thinking'; text: string }
  /** Drop the text of the latest request. */
  | { type: 'retry'; reason: string; delayMs?: number }
  /** An accepted reply, with its continued parts joined. */
  | { type: 'message'; step: number; model: string; text: string }
  | { type: 'tool_start'; callId: string; tool: string; label: string; input: JsonObject }
  | { type: 'tool_output'; callId: string; text: string }
  | { type: 'tool_end'; callId: string; tool: string; outcome: CallOutcome; preview: string; durationMs: number }
  | { type: 'recovery'; recovery: Recovery }
  /** Context layer 0. Layers 2 and 3 are recoveries. */
  | { type: 'offloaded'; dataRef: string; bytes: number }
  /** Context layer 1. */
  | { type: 'cleared'; calls: number; tokens: number }
  | { type: 'approval_requested'; approval: PendingApproval }
  | { type: 'approval_answered'; approvalId: string; allow: boolean; sender?: string }
  | { type: 'question_asked'; question: PendingQuestion }
  /** Also when nobody answered in time. */
  | { type: 'question_answered'; questionId: string }
  /** A `Wait` has begun. `until` is in milliseconds since 1970. Its `tool_end` says why it woke. */
  | { type: 'waiting'; until: number; reason?: string }
  /** The whole plan, after a `TodoWrite`. */
  | { type: 'plan'; todos: Todo[] }
  /** The model has used `SendMessage` in a chat's session. */
  | { type: 'sent'; text: string; file?: Attachment }
  /** Perdure has told the model of something that happened meanwhile. */
  | { type: 'note'; text: string }
  | { type: 'subagent'; session: string; label: string; state: 'started' | TurnEnd['outcome'] }
  | {
      type: 'hook';
      event: string;
      name: string;
      state: 'started' | 'done' | 'blocked' | 'failed' | 'timed_out';
      message?: string;
    }
  | { type: 'command'; command: 'new' | 'reset' | 'stop' }
  | { type: 'model_switched'; from: string; to: string }
  /** A person has taken back changes to this many files. */
  | { type: 'undone'; files: number }
  | { type: 'warning'; message: string }
  | { type: 'suggestion'; text: string }
  | { type: 'turn_end'; turn: number; messageIds: string[]; end: TurnEnd };

export type CallOutcome = 'done' | 'error' | 'denied' | 'interrupted' | 'unknown';

/** An event that a retried activity may publish again has an `id`, by which readers skip the copy. */
export type FeedEvent = EventBody & Omit<z.infer<typeof event>, 'type' | 'cursor'>;

/** A feed event with the cursor from which to resume after it. */
export type SessionEvent = FeedEvent & Pick<z.infer<typeof event>, 'cursor'>;
