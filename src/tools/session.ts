/**
 * The tools that act on the session itself, and not on the world. `Wait`, `AskUserQuestion` and `SendMessage` are parked
 * in the workflow, and `workflows/calls` has the other half of each.
 */

import { basename } from 'node:path';
import { z } from 'zod';
import type { Config } from '../config/schema.js';
import type { JsonObject } from '../contract/blocks.js';
import type { Attachment } from '../contract/input.js';
import { type Question, question, type Todo, todo, type Waking } from '../contract/waiting.js';
import { answerText } from '../conversation/answers.js';
import { chatOfSession } from '../policy/chat-names.js';
import { durationLabel, timeLabel } from '../policy/labels.js';
import { openItems } from '../policy/notes.js';
import { oneLine } from '../policy/text.js';
import { redactDeep } from '../secrets/index.js';
import { strictInput } from './input.js';
import type { CallContext, ParkingTool, Tool, ToolOutput } from './tool.js';

/** An operator's tool of the same name takes the place of one of these. */
export function sessionTools({ maxWaitSeconds }: Config): (Tool | ParkingTool)[] {
  return [todoWrite, waitTool(maxWaitSeconds), askUserQuestion, sendMessageTool];
}

const SKILL_INLINE_BYTES = 100_000;

export const skillTool: Tool<{ skill: string; args?: string }> = {
  name: 'Skill',
  description: 'Loads the instructions of a skill that the system prompt lists.',
  input: z.object({ skill: z.string(), args: z.string().optional() }),
  parallel: true,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  async run({ skill: name, args = '' }, { workspace }) {
    const { text, path } = await workspace.loadSkill({ name, args });
    return { text, inlineLimit: SKILL_INLINE_BYTES, effects: [{ type: 'skill_loaded', name, path }] };
  },
};

/** The plan passes through history, and is carried by every rollover. */
const MOST_ITEMS = 100;

const todoWrite: Tool<{ todos: Todo[] }> = {
  name: 'TodoWrite',
  description: 'Replaces your plan for a job of many steps. The user sees it, and its open items outlast any summary.',
  input: strictInput({ todos: z.array(todo).max(MOST_ITEMS) }),
  parallel: false,
  leavesFilesAlone: true,
  replaySafe: true,
  access: () => ({ kind: 'session' }),
  run: async ({ todos }, { services }) => ({
    text: `The plan is saved, with ${openItems(todos).length} of ${todos.length} items open.`,
    effects: [{ type: 'plan', todos: redactDeep(todos, services.redact) }],
  }),
};

const WHY: Record<Waking['cause'], string> = {
  timer: 'The wait is over',
  message: 'Woken early by a message',
  command: 'Woken early because a background command has ended',
  subagent: 'Woken early by a subagent',
};

function waitTool(maxSeconds: number): ParkingTool<{ seconds: number; reason?: string }> {
  const seconds = z.number().positive().max(maxSeconds, `one wait may last ${maxSeconds} seconds at most`);
  return {
    name: 'Wait',
    description:
      'Sleeps at no cost, for seconds or weeks. A message, or the end of a background command or subagent, wakes you early. Prefer it to polling or sleep.',
    input: strictInput({ seconds, reason: z.string().optional() }),
    parallel: false,
    leavesFilesAlone: true,
    waits: (_, outcome) => outcome === 'done',
    access: () => ({ kind: 'session' }),
    park: (input, { services }) => ({
      kind: 'wait',
      seconds: input.seconds,
      reason: input.reason ? oneLine(services.redact(input.reason), 200) : undefined,
    }),
    resume: (_input, { waking }) =>
      waking && {
        text: `${WHY[waking.cause]}, after ${durationLabel(waking.at - waking.since)}. It is now ${timeLabel(waking.at)}.`,
      },
    stop: async () => ({ outcome: 'interrupted', text: `The wait was interrupted at ${timeLabel(Date.now())}.` }),
  };
}

const STRING = { type: 'string' };
const listOf = (properties: JsonObject, required: string[]): JsonObject => ({
  type: 'array',
  items: { type: 'object', properties, required },
});

export const askUserQuestion: ParkingTool<{ questions: Question[] }> = {
  name: 'AskUserQuestion',
  description:
    'Asks the user up to 4 questions and waits, perhaps for days. They can also answer freely. Use it only for what you cannot decide or find out.',
  input: z.object({ questions: z.array(question).min(1).max(4) }),
  // Without the limits, which a model hardly ever meets and would pay for in every request.
  inputSchema: {
    type: 'object',
    properties: {
      questions: listOf(
        {
          question: STRING,
          header: STRING,
          options: listOf({ label: STRING, description: STRING }, ['label']),
          multiSelect: { type: 'boolean' },
        },
        ['question', 'options'],
      ),
    },
    required: ['questions'],
  },
  parallel: false,
  leavesFilesAlone: true,
  waits: (_, outcome) => outcome === 'done',
  access: () => ({ kind: 'session' }),
  withheld: ({ isUnattended }) =>
    isUnattended ? 'Nobody is asked in this session. Go on by your own judgement.' : undefined,
  park: ({ questions }, { key, session, services }) => ({
    kind: 'question',
    question: { id: key, session, questions: redactDeep(questions, services.redact) },
  }),
  resume({ questions }, { reply }) {
    if (!reply) return undefined;
    if (reply.text ?? reply.answers) return { text: answerText(questions, reply) };
    return { text: 'Nobody answered in time. Go on by your own judgement, and say in your answer what you assumed.' };
  },
  stop: async () => ({ outcome: 'interrupted', text: 'The turn ended before anyone answered.' }),
};

/** Characters. A message travels through both workflows' histories. */
const LONGEST_MESSAGE = 8000;
/** Bytes. No chat platform takes more from a bot. */
const LARGEST_FILE = 50_000_000;

interface Outgoing {
  message: string;
  file?: string;
}

/** A word before the final answer: from a background subagent to its parent, or from a chat's session to that chat. */
export const sendMessageTool: ParkingTool<Outgoing> = {
  name: 'SendMessage',
  description: 'Sends whoever gave you the task something that should not wait for your final answer.',
  input: strictInput(
    {
      message: z.string().regex(/\S/, 'expected some text').max(LONGEST_MESSAGE),
      file: z.string().min(1).optional().describe('A file in the workspace to send with it. Only in a chat.'),
    },
    ['to', 'summary'],
  ),
  parallel: false,
  leavesFilesAlone: true,
  comesWith: '*',
  withheld({ id, spec }) {
    const hasListener = spec.parent === undefined ? chatOfSession(id) : spec.role?.background;
    return hasListener ? undefined : 'Only a subagent in the background can send messages.';
  },
  access: ({ file }) => (file === undefined ? { kind: 'session' } : { kind: 'read', path: file }),
  park({ message, file }, { key, services }) {
    if (file !== undefined) throw new Error('Only a chat can be sent a file. Give its path in the message.');
    return { kind: 'message', id: key, text: services.redact(message) };
  },
  resume(input, { returned }, call) {
    if (call.spec.parent === undefined) return sendToChat(input, call);
    return returned && { outcome: returned.failed ? 'error' : 'done', text: returned.text };
  },
};

/** The chat's relay reads the session's events. The event's id makes a repeat harmless. */
async function sendToChat({ message, file }: Outgoing, call: CallContext): Promise<ToolOutput> {
  const { services, session, key } = call;
  const sent = { text: services.redact(message), file: file === undefined ? undefined : await stored(file, call) };
  await services.store.publish(session, [{ type: 'sent', ...sent, at: Date.now(), id: `${key}.sent` }]);
  return { text: 'It is on its way to the chat.' };
}

async function stored(file: string, { workspace, session, services }: CallContext): Promise<Attachment> {
  const data = Buffer.from((await workspace.exportFile({ name: file, mostBytes: LARGEST_FILE })).base64, 'base64');
  const text = data.toString();
  if (services.redact(text) !== text) throw new Error(`${file} holds a secret of the worker's, so it was not sent.`);
  return { name: basename(file), ref: (await services.store.putBlob(session, data)).ref };
}
