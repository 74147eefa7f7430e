/** What callers send. The bodies are the contract's own schemas, less `sender`, which is always the token's name. */

import { z } from 'zod';
import { approvalAnswer, MOST_ATTACHMENTS, messageInput, sessionInput } from '../../contract/input.js';
import { forkOptions } from '../../contract/operations.js';
import { questionAnswer } from '../../contract/waiting.js';

export const sessionParams = z.object({
  id: z.string().min(1).max(200).describe("The session's id, percent-encoded."),
});

export const flag = z.enum(['true', 'false']);

export function pageQuery(
  usual: number,
  most: number,
): z.ZodObject<
  {
    limit: z.ZodDefault<z.ZodCoercedNumber>;
    page: z.ZodOptional<z.ZodString>;
  },
  z.core.$strict
> {
  return z.strictObject({
    limit: z.coerce.number().int().min(1).max(most).default(usual),
    page: z.string().max(4000).optional().describe('The `next` of the page before.'),
  });
}

const attachment = z.strictObject({ name: z.string().min(1).max(1000), data: z.base64() });

export const messageBody = messageInput
  .pick({ delivery: true, budget: true })
  .extend({
    text: messageInput.shape.text.optional().describe("Default: the attachments' names."),
    id: messageInput.shape.id.optional().describe('Give one to make sending safe to repeat.'),
    attachments: z.array(attachment).max(MOST_ATTACHMENTS).optional(),
    input: sessionInput.omit({ prompt: true }).optional().describe('Used if the session is not running.'),
  })
  .refine(({ text, attachments }) => text ?? attachments?.length, { path: ['text'], message: 'expected some text' })
  .meta({ id: 'Message' });

export const approvalBody = approvalAnswer.omit({ id: true, sender: true }).meta({ id: 'Approval' });

const { sender: _, ...answerFields } = questionAnswer.shape;
export const answerBody = z.strictObject(answerFields).meta({ id: 'Answer' });

export const forkBody = forkOptions.meta({ id: 'Fork' });
