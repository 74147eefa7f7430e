import { expect, test } from 'vitest';
import { moveNote } from '../../src/activities/placement/move-note.js';
import { configSchema } from '../../src/config/schema.js';
import { Hooks } from '../../src/hooks/index.js';

test.each([
  ['SessionStart', true],
  ['Stop', false],
])('after a move, with a %s hook, the note says that its variables are lost: %s', async (event, says) => {
  const config = configSchema.parse({ hooks: { [event]: [{ hooks: [{ type: 'command', command: 'true' }] }] } });
  const hooks = new Hooks({ config, sources: {}, secrets: [] } as never, {}, [], {});
  const note = await moveNote('head', { spec: { workspace: '/w' } } as never, { hooks } as never);
  expect(note.includes('variables that a SessionStart hook set')).toBe(says);
});
