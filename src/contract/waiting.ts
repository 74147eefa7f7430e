/** What a session can wait for besides an approval, and what it keeps in hand meanwhile. */
import { z } from 'zod';

/** Claude Code's shape. The limits keep a pending question small enough for history and for `status`. */
export const question = z.object({
  question: z.string().min(1).max(2000),
  header: z.string().max(100).optional(),
  options: z
    .array(z.object({ label: z.string().min(1).max(200), description: z.string().max(500).optional() }))
    .max(8)
    .default([]),
  multiSelect: z.boolean().optional(),
});
export type Question = z.output<typeof question>;

export const pendingQuestion = z.object({
  id: z.string(),
  session: z.string().describe('The session that asks: this one or a subagent.'),
  questions: z.array(question),
});
/** One `AskUserQuestion` call that waits for a person. */
export interface PendingQuestion extends z.infer<typeof pendingQuestion> {}

const reply = z.string().max(16_000).regex(/\S/, 'expected some text');

/** Frozen. A reply is an option's label or number, several of them with commas where `multiSelect` is set, or free text. */
export const questionAnswer = z
  .strictObject({
    /** May be left out while only one call waits. */
    id: z.string().max(200).optional(),
    /** The reply to the call as a whole. */
    text: reply.optional(),
    sender: z.string().min(1).max(200).optional(),
    /** The replies are the person's own words or whole labels, so a number picks no option. */
    literal: z.boolean().optional(),
    /** Or one reply for each of its questions, in order. */
    answers: z
      .array(z.union([reply, z.array(reply).min(1).max(9)]))
      .min(1)
      .max(4)
      .optional(),
  })
  .refine(({ text, answers }) => (text === undefined) !== (answers === undefined), 'expected either text or answers');
export type QuestionAnswer = z.infer<typeof questionAnswer>;

/** How a `Wait` ended. Times are in milliseconds since 1970. */
export interface Waking {
  cause: 'timer' | 'message' | 'command' | 'subagent';
  since: number;
  at: number;
}

export const todo = z.object({
  content: z.string().min(1).max(500),
  status: z.enum(['pending', 'in_progress', 'completed']),
  activeForm: z.string().max(500).optional(),
});
export type Todo = z.infer<typeof todo>;

export const backgroundCommand = z.object({ id: z.string(), subject: z.string() });
export type BackgroundCommand = z.infer<typeof backgroundCommand>;

/** What the model must still know when its history has been compacted away. */
export interface WorkingSet {
  plan: Todo[];
  /** The names of the skills that it has loaded. */
  skills: string[];
  /** Background commands of whose end it has not heard. */
  commands: BackgroundCommand[];
  /** The files of instructions that reached it after the system prompt was written. */
  instructions: string[];
  /** The day that it was last told, as YYYY-MM-DD in UTC. */
  date?: string;
}

/** A change to the working set. It is stored with the result or the note that told the model of it. */
export type Effect =
  | { type: 'task_started'; id: string; subject: string }
  | { type: 'task_ended'; id: string }
  | { type: 'skill_loaded'; name: string; path: string }
  | { type: 'instructions_loaded'; path: string }
  | { type: 'plan'; todos: Todo[] }
  | { type: 'date'; date: string };

/** A subagent's definition, and how it was started. It can only narrow what the parent may do. */
export interface Role {
  type: string;
  background: boolean;
  prompt?: string;
  /** Unset: all of the parent's. */
  tools?: string[];
  disallowedTools?: string[];
}
