// A tool of your own. Name this file in perdure.json: { "toolModules": ["./custom-tool.mjs"] }
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { defineTool } from 'perdure';
import { z } from 'zod';

export const fileTicket = defineTool({
  name: 'FileTicket',
  description: 'Files a ticket for a person to follow up.',
  input: z.object({ title: z.string().min(1) }),
  // The key is the same on every attempt, so a repeat after a crash files no second ticket.
  replaySafe: true,
  async run({ title }, { workspace, idempotencyKey, signal }) {
    const name = `${encodeURIComponent(idempotencyKey)}.md`;
    await mkdir(join(workspace, 'tickets'), { recursive: true });
    await writeFile(join(workspace, 'tickets', name), `# ${title}\n`, { signal });
    return `Filed tickets/${name}.`;
  },
});
