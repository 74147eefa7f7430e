import { expect, test } from 'vitest';
import { findAgents } from '../../src/workspace/project/agents.js';
import { scratch } from '../support/scratch.js';

const definition = (header: string) => `---\ndescription: Reviews\n${header}\n---\nBe thorough.`;

test.each(['Bash, Write', 'Bash Write', 'Bash; Write', '[Bash, Write]', '\n  - Bash\n  - Write'])(
  'tools that are listed as %j',
  async (list) => {
    const folder = scratch({ '.claude/agents/one.md': definition(`tools: ${list}\ndisallowedTools: ${list}`) });
    const { agents } = await findAgents([folder]);
    expect(agents[0].role).toMatchObject({ tools: ['Bash', 'Write'], disallowedTools: ['Bash', 'Write'] });
  },
);

test('a pattern gives no tool, and is named in a warning', async () => {
  const folder = scratch({ '.claude/agents/one.md': definition('tools: Read Bash(git diff *)') });
  const { agents, warnings } = await findAgents([folder]);
  expect([agents[0].role.tools, warnings]).toEqual([['Read'], [expect.stringContaining('without Bash(git diff *)')]]);
});

test("of two names that differ only in case, Perdure's own stands", async () => {
  const folder = scratch({
    '.claude/agents/Reviewer.md': definition('model: opus'),
    '.perdure/agents/reviewer.md': definition('model: haiku'),
  });
  expect((await findAgents([folder])).agents).toMatchObject([{ model: 'haiku' }]);
});
