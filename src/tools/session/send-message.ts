import { z } from 'zod';
import { strictInput } from '../schema/unknown-fields.js';
import type { ParkingTool } from '../tool.js';

/** Characters. A message travels through both workflows' histories. */
const LONGEST_MESSAGE = 8000;

export const sendMessageTool: ParkingTool<{ message: string }> = {
  name: 'SendMessage',
  description: 'Sends the agent who gave you the task something that should not wait for your final answer.',
  input: strictInput({ message: z.string().regex(/\S/, 'expected some text').max(LONGEST_MESSAGE) }, ['to', 'summary']),
  parallel: false,
  leavesFilesAlone: true,
  access: () => ({ kind: 'session' }),
  park: ({ message }, { key, services }) => ({ kind: 'message', id: key, text: services.redact(message) }),
  resume: (_input, { returned }) => returned && { outcome: returned.failed ? 'error' : 'done', text: returned.text },
};
