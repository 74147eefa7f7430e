import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { agent } from '../support/agent.js';
import { cli, inRepository } from '../support/cli.js';
import { serve } from '../support/loopback.js';
import { scratch } from '../support/scratch.js';
import { bash, call, echo, HAIKU, steps, together } from '../support/scripts.js';

const json = JSON.stringify;
const read = (file_path: string) => call('Read', { file_path });
const hook = (handler: object) => [{ hooks: [handler] }];

const PROJECT = {
  '.git/HEAD': '',
  '.claude/settings.json': json({
    model: 'haiku',
    statusLine: { type: 'command', command: 'touch status-ran' },
    permissions: { defaultMode: 'dontAsk', deny: ['Read(/api/secret.txt)', 'Teleport'] },
    env: { STAGE: 'stage-blue' },
    hooks: {
      SessionStart: hook({ type: 'command', command: '"$CLAUDE_PROJECT_DIR"/.claude/hooks/greet.sh' }),
      UserPromptSubmit: hook({ type: 'prompt', prompt: 'Judge this prompt.' }),
    },
  }),
  '.claude/settings.local.json': json({ permissions: { allow: ['Bash(touch allowed)'] } }),
  '.claude/hooks/greet.sh': '#!/bin/sh\necho "The hook ran in $STAGE."\n',
  '.mcp.json': json({ mcpServers: { wiki: { command: process.execPath, args: ['wiki.mjs'] } } }),
  'wiki.mjs': `await import(${json(inRepository('node_modules/@modelcontextprotocol/server-everything/dist/index.js'))});`,
  'CLAUDE.md': 'Root text. See @docs/style.md and @api/secret.txt.',
  'CLAUDE.local.md': 'Local text.',
  'docs/style.md': 'Imported text.',
  '.claude/CLAUDE.md': 'Inner text.',
  '.claude/rules/all.md': 'Standing rule.',
  '.claude/rules/sql.md': '---\npaths:\n  - "api/**/*.{sql,ddl}"\n---\nScoped rule.',
  '.claude/commands/pr/review.md': '---\nallowed-tools: Bash(touch *)\n---\nReview $1 for $2. !`touch shell-ran`',
  '.claude/skills/pdf/SKILL.md': '---\ndescription: Fills forms\n---\nUse the blue pen.',
  '.claude/agents/broken.md': 'It has no header.',
  'api/secret.txt': 'swordfish',
  'api/personal.txt': 'diary',
  'api/db/CLAUDE.md': 'Sub-folder text.',
  'api/db/one.sql': 'select 1',
  'api/db/two.sql': 'select 2',
};
const PERSONAL = {
  '.claude/settings.json': json({ permissions: { deny: ['Read(personal.txt)'] } }),
  '.claude/CLAUDE.md': 'Personal text.',
};

/** The rows of the manual's table. Subagents have tests of their own. */
function promised(column: 1 | 2): Record<string, boolean> {
  const rows = readFileSync(inRepository('docs/guides/claude-code.md'), 'utf8').matchAll(
    /^\| (.+?) \| (yes|no) \| (yes|no) \|/gm,
  );
  const pairs = [...rows].map(([, ...cells]) => [cells[0], cells[column] === 'yes']);
  return Object.fromEntries(pairs.filter(([what]) => what !== '`.claude/agents`'));
}

test("a project that is set up for Claude Code behaves as the manual's table says, before and after trust", async () => {
  const c = await cli({
    files: PROJECT,
    config: { permissions: { defaultMode: 'acceptEdits' } },
    env: { HOME: scratch(PERSONAL) },
    script: steps(
      together(read('secret.txt'), read('personal.txt'), read('db/one.sql'), read('db/two.sql')),
      together(bash('touch allowed'), bash('touch unlisted'), read('db/one.sql'), call('Skill', { skill: 'pdf' })),
      'Done.',
    ),
  });
  chmodSync(join(c.workspace, '.claude/hooks/greet.sh'), 0o755);
  const inApi = { cwd: join(c.workspace, 'api') };

  async function observe() {
    const from = c.requests.length;
    const { code, stderr } = await c.exec(['run', '/pr:review 142 "dead code"'], inApi);
    expect(code, stderr).toBe(0);
    const [first, last] = [json(c.requests[from].body), json(c.requests.at(-1).body)];
    const arrivesOnce = (text: string) => !first.includes(text) && last.split(text).length === 2;
    const ran = (name: string) => c.exists(name) || c.exists(`api/${name}`);
    const rows = {
      'Deny and ask rules': !last.includes('swordfish'),
      'A tighter `defaultMode`': last.includes('dontAsk mode'),
      '`model`': c.requests[from].body.model === HAIKU,
      'Allow rules': ran('allowed'),
      Hooks: first.includes('The hook ran'),
      '`env`': first.includes('stage-blue'),
      '`.mcp.json`': first.includes('mcp__wiki__echo'),
      '`CLAUDE.md`': /Root text.*Inner text.*Local text/.test(first),
      '`@` imports': first.includes('Imported text.'),
      '`.claude/rules`': first.includes('Standing rule.'),
      'Rules with `paths`': arrivesOnce('Scoped rule.'),
      "A sub-folder's `CLAUDE.md`": arrivesOnce('Sub-folder text.'),
      '`.claude/commands`': first.includes('Review 142 for dead code.'),
      '`.claude/skills`': arrivesOnce('Use the blue pen.'),
      '`!` lines in commands and skills': ran('shell-ran'),
      '`allowed-tools` in commands and skills': ran('unlisted'),
      '`prompt` and `agent` hooks': json(c.requests.map(({ body }) => body)).includes('Judge this prompt.'),
      'Other settings': ran('status-ran'),
      'Deny and ask rules in `~/.claude/settings.json`': !last.includes('diary'),
      'The rest of `~/.claude`': first.includes('Personal text.'),
    };
    return { rows, stderr };
  }

  const before = await observe();
  expect(before.rows).toEqual(promised(1));
  for (const named of [
    'perdure trust',
    'statusLine',
    'UserPromptSubmit',
    'Teleport',
    'allowed-tools',
    '@api/secret.txt',
  ]) {
    expect(before.stderr.split(named), named).toHaveLength(2);
  }

  expect((await c.exec(['trust'], inApi)).stdout).toMatch(/greet\.sh.*wiki\.mjs.*env\.STAGE/s);
  const after = await observe();
  expect(after.rows).toEqual(promised(2));
  expect(after.stderr).not.toContain('perdure trust');

  const [config, doctor] = await Promise.all([c.exec(['config', '--json'], inApi), c.exec(['doctor'], inApi)]);
  expect(JSON.parse(config.stdout)).toContainEqual({
    key: 'permissions.defaultMode',
    value: 'dontAsk',
    source: join(c.workspace, '.claude/settings.json'),
  });
  expect(doctor.stdout).toMatch(/settings\.json:1: statusLine is not used.*~\/\.claude.*Teleport/s);
  expect(doctor.stdout).toMatch(/The subagent .*broken\.md is left out/);
  for (const [name, text] of Object.entries(PROJECT)) expect(c.read(name)).toBe(text);
});

test("on a shared worker a workspace's files only tighten, as they stood when the session opened", async () => {
  const a = await agent({
    files: {
      '.claude/settings.json': json({
        permissions: { defaultMode: 'dontAsk', allow: ['Bash(touch *)'], deny: ['Read(./.env)'] },
        hooks: { SessionStart: hook({ type: 'command', command: 'touch hooked' }) },
      }),
      '.env': 'swordfish',
    },
    script: steps(() => {
      a.write('.claude/settings.json', '{}');
      return together(read('.env'), bash('touch made'));
    }, echo),
  });
  expect((await a.run()).text).toMatch(/denied by the rule Read\(\.\/\.env\).*dontAsk/s);
  expect([a.exists('hooked'), a.exists('made')]).toEqual([false, false]);
  expect(await a.events('warning')).toMatchObject([{ message: expect.stringContaining('(permissions.allow, hooks)') }]);
});

test('doctor fails where the endpoint refuses the key, and only warns where it has no Models API', async () => {
  const c = await cli({ endpoint: { modelsApi: false } });
  const refusing = await serve((_, response) => response.writeHead(401).end('{}'));
  const [refused, unsure] = await Promise.all([
    c.exec(['doctor'], { env: { ANTHROPIC_BASE_URL: refusing } }),
    c.exec(['doctor']),
  ]);
  expect(refused).toMatchObject({ code: 1, stdout: expect.stringMatching(/fail +Endpoint.*refuses the credentials/) });
  expect(unsure).toMatchObject({ code: 0, stdout: expect.stringMatching(/warn +Endpoint.*not confirmed/) });
  expect(c.requests).toEqual([]);
});
