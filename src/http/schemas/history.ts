/** Events and entries, for `/openapi.json`. Only the fields that all kinds share are spelled out. */
import { z } from 'zod';
import { next, time } from '../../contract/reports.js';

export const event = z
  .object({
    type: z.string().describe('Such as `user`, `delta`, `message`, `tool_start`, `tool_end` or `turn_end`.'),
    at: time,
    cursor: z.string(),
    id: z.string().optional().describe('For `user`, `message` and `turn_end`, the id of the entry.'),
  })
  .meta({ id: 'Event', additionalProperties: true });

const entryFields = {
  kind: z.string().describe('Such as `user`, `reply`, `result`, `compaction` or `turn_end`.'),
  id: z.string(),
  at: time,
};

export const entry = z.object(entryFields).meta({ id: 'Entry', additionalProperties: true });

const ownedEntry = z
  .object({ ...entryFields, owner: z.string().describe('The session that stores it, which differs in a fork.') })
  .meta({ id: 'PageEntry', additionalProperties: true });

export const transcriptPage = z
  .object({
    entries: z.array(ownedEntry).describe('Oldest first. Set-ups and the data of media are emptied.'),
    notices: z.array(event).describe("The recoveries, subagents and warnings of the page's time."),
    cursor: z.string().optional().describe('On the newest page: follow the events from here. Unset: from the start.'),
    next,
  })
  .meta({ id: 'TranscriptPage' });
