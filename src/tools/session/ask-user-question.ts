import { z } from 'zod';
import type { JsonObject } from '../../contract/blocks.js';
import { type Question, question } from '../../contract/waiting.js';
import { answerText } from '../../conversation/answers.js';
import { redactDeep } from '../../secrets/index.js';
import type { ParkingTool } from '../tool.js';

const text = { type: 'string' };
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
          question: text,
          header: text,
          options: listOf({ label: text, description: text }, ['label']),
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
