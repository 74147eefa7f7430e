import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { bash, call, echo, steps } from '../support/scripts.js';

const TOKEN = 'ghp_dummy0123456789';
const hook = (matcher, command) => ({ matcher, hooks: [{ type: 'command', command }] });

test('a mask never changes what a tool does, and a variable that was handed over is masked in results', async () => {
  const rewrite = { hookEventName: 'PreToolUse', updatedInput: { file_path: 'hooked', content: TOKEN } };
  const a = await agent({
    env: { POSTGRES_PASSWORD: 'postgres', GH_TOKEN: TOKEN, NPM_TOKEN: 'npm_dummy0123456789' },
    config: {
      bash: { passEnv: ['GH_TOKEN'] },
      permissions: { defaultMode: 'bypassPermissions', ask: ['Bash(test *)'] },
      hooks: {
        PreToolUse: [
          hook('Append', `test -z "$GH_TOKEN" && echo '${JSON.stringify({ hookSpecificOutput: rewrite })}'`),
        ],
      },
    },
    script: steps(
      call('Write', { file_path: 'compose.yml', content: 'image: postgres:17\n' }),
      call('Append', { file_path: 'unhooked', content: 'x' }),
      bash(`test "$GH_TOKEN" = ${TOKEN} && cat compose.yml && echo "$GH_TOKEN,$NPM_TOKEN"`),
      echo,
    ),
  });
  await a.start();
  const approval = await a.approval();
  expect(approval).toMatchObject({ label: expect.stringContaining('= [redacted]'), rules: [] });
  await a.client.approve(a.id, { id: approval.id, allow: true });
  expect((await a.result()).text).toBe('image: postgres:17\n[redacted],\n');
  expect(a.read('hooked')).toBe(TOKEN);

  const payloads = JSON.stringify(await a.histories()).match(/[\w+/]{20,}/g);
  const history = payloads.map((text) => Buffer.from(text, 'base64').toString()).join();
  expect(history).toContain('= [redacted]');
  expect(history + JSON.stringify(await a.events())).not.toContain(TOKEN);
});

test("a hook for Claude Code's edit tools sees Append as Write, and is heard after megabytes of noise", async () => {
  const refusal = '{"decision":"block","reason":"Frozen."}';
  const a = await agent({
    files: { notes: 'kept' },
    config: { hooks: { PreToolUse: [hook('Edit|Write', `cat > seen; seq 900000; echo '${refusal}'`)] } },
    script: steps(call('Append', { file_path: 'notes', content: '!' }), echo),
  });
  expect((await a.run()).text).toContain('Frozen.');
  expect(a.read('notes')).toBe('kept');
  expect(JSON.parse(a.read('seen'))).toMatchObject({ tool_name: 'Write', perdure_tool_name: 'Append' });
});

test('a deny rule that can match nothing stops the worker from starting, or the session that gave it', async () => {
  const a = await agent({});
  await expect(a.run('Go.', { permissions: { deny: ['Raed(.env)'] } })).rejects.toThrow(/Raed.*Did you mean Read/);
  await expect(a.restart({ permissions: { ask: ['Bsah(rm *)'] } })).rejects.toThrow(/Bsah.*Did you mean Bash/);
  expect(a.requests).toEqual([]);
});

test('an error that nobody foresaw is shown, retried a few times, and ends in a StopFailure', async () => {
  const a = await agent({ script: () => '{}' });
  const failure = await a.fail('Go.', { outputSchema: { $ref: '#' } });
  expect(failure).toMatchObject({ error: 'unknown', error_details: expect.stringContaining('outputSchema') });
  expect((await a.events('warning')).map(({ message }) => /\d of \d/.exec(message)[0]).join()).toBe(
    '1 of 4,2 of 4,3 of 4,4 of 4',
  );
  expect(a.requests).toHaveLength(1);
});

test('a pattern that backtracks without end costs only its own answer', async () => {
  const sentence = '"the quick brown fox jumps over the lazy dog and runs far away from the farm."';
  const a = await agent({ script: [sentence, '"plain words"'] });
  const result = await a.run('Go.', { outputSchema: { type: 'string', pattern: '^([a-z]+ ?)*$' } });
  expect(result).toMatchObject({ output: 'plain words', recoveries: [{ type: 'reformat' }] });
  expect(a.requests[1].lastText).toContain('misses its pattern');
});

test('a skill that the model may not load is loaded by a message that names it', async () => {
  const a = await agent({
    files: {
      'skills/deploy/SKILL.md': '---\ndescription: Deploys\ndisable-model-invocation: true\n---\nPush the button.',
    },
    script: ({ lastText }) => lastText,
  });
  expect((await a.run('/deploy now')).text).toContain('Push the button.');
  expect(a.requests[0].body.system[0].text).not.toContain('Deploys');
});

test('a command cannot write the mask back over a secret, or show the secret by colouring it', async () => {
  const a = await agent({
    env: { GH_TOKEN: TOKEN },
    files: { '.env': `GH_TOKEN=${TOKEN}\n` },
    config: { permissions: { defaultMode: 'bypassPermissions' } },
    script: steps(bash('grep --color=always ghp_ .env'), bash("echo 'GH_TOKEN=[redacted]' > .env"), echo),
  });
  expect((await a.run()).text).toContain('.env holds a secret');
  expect(a.read('.env')).toBe(`GH_TOKEN=${TOKEN}\n`);
  expect((await a.events('tool_output')).map(({ text }) => text).join('')).toBe('GH_TOKEN=[redacted]\n');
});
