/** A word before the final answer: from a background subagent to its parent, or from a chat's session to that chat. */
import { basename } from 'node:path';
import { z } from 'zod';
import type { Attachment } from '../../contract/input.js';
import { strictInput } from '../schema/unknown-fields.js';
import type { CallContext, ParkingTool, ToolOutput } from '../tool.js';

/** Characters. A message travels through both workflows' histories. */
const LONGEST_MESSAGE = 8000;
/** Bytes. No chat platform takes more from a bot. */
const LARGEST_FILE = 50_000_000;

interface Input {
  message: string;
  file?: string;
}

export const sendMessageTool: ParkingTool<Input> = {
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
async function sendToChat({ message, file }: Input, call: CallContext): Promise<ToolOutput> {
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
