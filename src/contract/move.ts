/** An operator's order to give up a session's host, and its answer. */
import { z } from 'zod';
import type { moved } from './reports.js';

export const moveInput = z.strictObject({
  /** For a folder of the user's: where it is on the new host, if not at the same path. */
  workspace: z.string().min(1).optional(),
});
export type MoveInput = z.infer<typeof moveInput>;

export interface Moved extends z.infer<typeof moved> {}
