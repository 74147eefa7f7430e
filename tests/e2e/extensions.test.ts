import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { inRepository } from '../support/cli.js';
import { bash, call, echo, steps, together } from '../support/scripts.js';

const changing = (instructions: string) => ({
  command: process.execPath,
  args: [inRepository('tests/parts/mcp-changing-server.mjs'), instructions],
});

test("a server's instructions are shown, and each change of its tools is told once, behind a frozen prompt", async () => {
  const [toggle, double] = [call('mcp__s__toggle'), call('mcp__s__double', { n: 21 })];
  const a = await agent({
    config: {
      checkpoints: { enabled: false },
      mcpServers: { s: changing('Toggle first.'), hidden: changing('Never shown.') },
      permissions: { allow: ['mcp__s'], deny: ['mcp__hidden', 'mcp__s__denied'] },
    },
    script: steps(toggle, together(double, call('LS'), call('LS')), toggle, double, toggle, 'Done.', 'Done again.'),
  });
  await a.run();
  // Between two turns, another session toggles the server that they share.
  await a.client.start({ prompt: 'Go.', workspace: a.workspace }, { sessionId: `${a.id}-other` });
  await a.client.result(`${a.id}-other`);
  await a.client.result(await a.send('Again.'));

  const bodies = [...a.requests.slice(0, 6), a.requests.at(-1)].map(({ body }) => body);
  const prompts = new Set(bodies.map(({ system, tools }) => JSON.stringify([system, tools])));
  expect([...prompts]).toEqual([expect.stringMatching(/MCP server s .*Toggle first\./)]);
  expect([...prompts][0]).not.toContain('Never shown');
  const conversation = JSON.stringify(bodies.at(-1).messages);
  expect(conversation.match(/The tool \w+ is (no longer )?available|"42"|There is no tool/g)).toEqual([
    'The tool mcp__s__double is available',
    '"42"',
    'The tool mcp__s__double is no longer available',
    'There is no tool',
    'The tool mcp__s__double is available',
    'The tool mcp__s__double is no longer available',
  ]);
  expect(conversation).toContain(JSON.stringify('"properties":{"n":{"type":"number"}}').slice(1, -1));
});

test("what SessionStart hooks export reaches commands, a subagent's too, once and on any later worker", async () => {
  const exporting = (matcher: string, line: string) => ({
    matcher,
    hooks: [{ type: 'command', command: `echo '${line}' >> "$CLAUDE_ENV_FILE"` }],
  });
  const show = bash('echo "$STAGE $TRAIL"');
  const main = steps(show, echo, call('Agent', { description: 'Look', prompt: 'Sub.' }), echo, show, echo);
  const a = await agent({
    config: {
      checkpoints: { enabled: false },
      hooks: {
        SessionStart: [exporting('startup', 'export STAGE="two words"'), exporting('resume', 'TRAIL=$TRAIL+')],
      },
    },
    script: (request) =>
      JSON.stringify(request.body.messages[0]).includes('Sub.') ? steps(show, echo)(request) : main(request),
  });
  expect((await a.run()).text.trim()).toBe('two words');
  await a.restart();
  expect((await a.run()).text).toContain('two words +');
  expect((await a.run()).text.trim()).toBe('two words +');
});
