import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listHooks } from '../../src/config/hooks.js';
import { loadConfig } from '../../src/config/index.js';
import { projectFolders } from '../../src/config/project/folders.js';
import { idleRules, readLimits } from '../../src/config/project/limits.js';
import { trustProject } from '../../src/config/trust/index.js';
import { Gate } from '../../src/tools/gate.js';
import { projectAt } from '../../src/workspace/index.js';
import { commandNamedIn, listSlashCommands } from '../../src/workspace/project/commands.js';
import { Importer } from '../../src/workspace/project/imports.js';
import { instructionsFor } from '../../src/workspace/project/instructions.js';
import { withArguments } from '../../src/workspace/project/invocation.js';
import { scratch } from '../support/scratch.js';
import { readRules } from '../support/workspace.js';

const SETTINGS = '.claude/settings.json';

/** A repository with the folder `sub`. Objects among its files are written as JSON. */
function repository(files: Record<string, string | object>, variables = {}) {
  const texts = Object.entries(files).map(([name, file]) => [
    name,
    typeof file === 'string' ? file : JSON.stringify(file),
  ]);
  const root = scratch({ '.git/HEAD': '', 'sub/.keep': '', ...Object.fromEntries(texts) });
  const home = scratch();
  const from = (folder: string) => ({
    env: { PERDURE_HOME: home, ...variables },
    cwd: join(root, folder),
    projectDir: '.',
  });
  return {
    root,
    home,
    from,
    load: (folder = '.') => loadConfig(from(folder)),
    trust: (folder = '.') => trustProject(from(folder)),
    survey: (...deny: string[]) =>
      projectAt({ home, config: { worker: { roots: [root] } } } as never, root).surveyProject({
        rules: readRules(root, ...deny),
      }),
  };
}

async function decision(loaded, kind: 'read' | 'edit', path: string): Promise<string> {
  const gate = new Gate(loaded, projectAt(loaded, loaded.projectDir), { ask: [], deny: [], granted: [] });
  return (await gate.judge({ name: kind === 'read' ? 'Read' : 'Edit', input: {} }, { kind, path })).decision;
}

test("looking upwards leaves neither the repository nor a worker's roots", () => {
  const outer = scratch({ 'repo/.git': 'gitdir: elsewhere', 'repo/a/b/.keep': '', 'plain/a/.keep': '' });
  const at = (...paths: string[]) => paths.map((path) => join(outer, path));
  const [deep, plain] = at('repo/a/b', 'plain/a');
  expect(projectFolders(deep)).toEqual(at('repo', 'repo/a', 'repo/a/b'));
  expect(projectFolders(deep, at('repo/a'))).toEqual(at('repo/a', 'repo/a/b'));
  expect(projectFolders(plain)).toEqual([plain]);
});

test("the root's perdure.json serves a sub-folder, with the trust and the hook names that it has at the root", async () => {
  const hooks = { Stop: [{ hooks: [{ type: 'command', command: 'sh check.sh' }] }] };
  const { root, load, trust } = repository({ 'perdure.json': { version: 1, maxSteps: 7, hooks }, 'check.sh': 'true' });
  await trust();
  const [atRoot, below] = [await load(), await load('sub')];
  expect(below).toMatchObject({ file: join(root, 'perdure.json'), config: { maxSteps: 7 }, warnings: [] });
  expect(listHooks(below)).toMatchObject([{ name: listHooks(atRoot)[0].name }]);
  writeFileSync(join(root, 'check.sh'), 'false');
  expect(listHooks(await load('sub'))).toEqual([]);
});

test.each([
  ['deny', 'Read(/sub/key)', 'key', 'deny'],
  ['deny', 'Read(./sub/key)', 'key', 'deny'],
  ['deny', 'Read(sub/keys/**)', 'keys/a', 'deny'],
  ['deny', 'Read(.env)', 'deep/.env', 'deny'],
  ['deny', 'Read(/key)', 'key', 'ask'],
  ['allow', 'Edit(sub/src/**)', 'src/a', 'allow'],
  ['allow', 'Edit(src/**)', 'src/a', 'ask'],
  ['allow', 'Edit(*.md)', 'docs/a.md', 'allow'],
])("from a sub-folder, the root's %s rule %s makes an edit of %s %s", async (list, rule, path, expected) => {
  for (const name of [SETTINGS, 'perdure.json']) {
    const { load, trust } = repository({
      [name]: { version: 1, permissions: { defaultMode: 'default', [list]: [rule] } },
    });
    await trust('sub');
    expect(await decision(await load('sub'), 'edit', path), name).toBe(expected);
  }
});

test.each([
  '{ "model": "opus" "permissions": { "deny": ["Read(.env)"] } }',
  '{ "permissions": { "deny": ["Read(.env)"], "deny": [] } }',
  '{ "permissions": { "allow": ["Bash"], "deny": ["Read(.env)"',
  '{ “permissions”: { “deny”: [“Read(.env)”] } }',
  '{ "permissions": { "deny": ["Read(", 7, "Read(.env)"], "defaultMode": "auto" }, "hooks": [], "model": "opusplan" }',
])('the settings %s stop nothing, keep their deny rule and are reported', async (text) => {
  const { load, trust } = repository({ [SETTINGS]: text });
  await trust();
  const loaded = await load();
  expect(await decision(loaded, 'read', '.env')).toBe('deny');
  expect(loaded.config).toMatchObject({ model: 'claude-sonnet-5-5', permissions: { allow: [] } });
  expect(loaded.warnings).toEqual([expect.stringContaining('settings.json')]);
});

test("a no-break space in a command's rule is a space", async () => {
  const { project } = await repository({ [SETTINGS]: { permissions: { deny: ['Bash(git\u00a0push *)'] } } }).load();
  expect(project.rules[0].deny).toEqual(['Bash(git push *)']);
});

test('servers are judged one by one', async () => {
  const mcpServers = {
    good: { command: 'wiki', description: 'Ours' },
    remote: { url: '${WIKI}/mcp' },
    old: { type: 'sse', url: 'http://127.0.0.1:1' },
    unset: { command: 'x', env: { KEY: '${UNSET}' } },
    off: { command: 'x' },
  };
  const { load, trust } = repository({
    '.mcp.json': { mcpServers },
    [SETTINGS]: {
      disabledMcpjsonServers: ['off'],
      env: { WIKI: 'http://127.0.0.1:2', WIKI_TOKEN: 'dummy-token-1234' },
    },
  });
  await trust();
  const { config, project, secrets, sources } = await load();
  expect(config.mcpServers).toEqual({
    good: { command: 'wiki' },
    remote: { type: 'http', url: 'http://127.0.0.1:2/mcp' },
  });
  expect(project.unused.map(({ key, reason }) => `${key}: ${reason}`)).toEqual([
    'mcpServers.good.description: Perdure has no such field',
    'mcpServers.old: type "sse" is not supported',
    expect.stringContaining('mcpServers.unset: UNSET is not set'),
  ]);
  expect([config.bash.passEnv, secrets]).toEqual([['WIKI_TOKEN'], ['dummy-token-1234']]);
  expect(sources['bash.passEnv']).toContain(SETTINGS);
});

test('a guessed code page and a broken list of servers are each named', async () => {
  const { root, load } = repository({ [SETTINGS]: '', '.mcp.json': '{ "mcpServers": ' });
  writeFileSync(join(root, SETTINGS), '{ "permissions": { "deny": ["Read(./café)"] } }', 'latin1');
  const loaded = await load();
  expect(await decision(loaded, 'read', 'café')).toBe('deny');
  expect(loaded.warnings).toEqual([
    expect.stringContaining('settings.json is not UTF-8'),
    expect.stringMatching(/mcp\.json:1: .*none of its servers starts/),
  ]);
});

test.each([
  ['Move $1 to $2.', 'Move a to b c.'],
  ['Move $0 to $1.', 'Move a to b c.'],
  ['Pay $0.50 or $1.25 for $1', 'Pay $0.50 or $1.25 for a'],
])('the command %s counts its arguments as it was meant to', (body, filled) => {
  expect(withArguments(body, 'a "b c"')).toBe(filled);
});

test("perdure.json beats Claude Code's settings, but for a tighter mode", async () => {
  const { load, trust } = repository({
    'perdure.json': { version: 1, model: 'haiku', permissions: { defaultMode: 'bypassPermissions' } },
    [SETTINGS]: { model: 'opus', permissions: { defaultMode: 'default' } },
  });
  await trust();
  expect(await load()).toMatchObject({
    config: { model: 'haiku', permissions: { defaultMode: 'default' } },
    warnings: [expect.stringContaining('settings.json (model)')],
  });
});

test("Claude Code's settings, named as the config, count once", async () => {
  const hooks = { Stop: [{ hooks: [{ type: 'command', command: 'true' }] }] };
  const { from, trust } = repository({ [SETTINGS]: { hooks } });
  await trust();
  expect(listHooks(await loadConfig({ ...from('.'), file: SETTINGS }))).toHaveLength(1);
});

test('a shared worker takes nothing that loosens from a trusted workspace, and nothing from above its roots', async () => {
  const { root, from, trust } = repository({
    [SETTINGS]: { permissions: { deny: ['WebFetch'] } },
    [`sub/${SETTINGS}`]: { permissions: { defaultMode: 'bypassPermissions', allow: ['Bash'], ask: ['Edit'] } },
  });
  await trust('sub');
  const loaded = await loadConfig({ ...from('sub'), projectDir: undefined });
  expect(loaded.config.permissions).toMatchObject({ defaultMode: 'acceptEdits', allow: [] });
  expect(await readLimits(join(root, 'sub'), loaded)).toEqual({
    limits: { ask: ['Edit'], deny: [] },
    warnings: [expect.stringContaining('(permissions.defaultMode, permissions.allow)')],
  });
});

test('rules that guard nothing are found', () => {
  const deny = ['Raed(.env)', 'ExitPlanMode', 'read(.env)', 'NotebookEdit(a/**)', 'WebSearch', 'mcp__wiki'];
  expect(idleRules([{ ask: [], deny }], ['Read', 'Edit'])).toEqual(['Raed(.env)', 'ExitPlanMode']);
});

test('imports nest and end at a cycle, and come neither from outside nor past a rule', async () => {
  const outside = join(scratch({ 'key.md': 'OUTSIDE' }), 'key.md');
  const { root, survey } = repository({
    'CLAUDE.md': `See @docs/a.md, @${outside} @link.md @.env @gone.md. Ask @alice or a@b.md.\n\`@code.md\`\n~~~\n@code.md\n~~~`,
    'docs/a.md': 'FIRST @b.md',
    'docs/b.md': 'SECOND @a.md @../CLAUDE.md',
    'code.md': 'EXAMPLE',
    '.env': 'DENIED',
  });
  symlinkSync(outside, join(root, 'link.md'));
  const { instructions, warnings } = await survey('Read(.env)');
  expect(instructions[0].text.match(/FIRST|SECOND|OUTSIDE|EXAMPLE|DENIED/g)).toEqual(['FIRST', 'SECOND']);
  expect(warnings.join('\n')).toMatch(/^.*outside the project.\n.*link.*\n.*permission rule.*\n.*no such file.$/);
});

test.each([
  ['@AGENTS.md\nExtra', /Extra.*Shared/s, 0],
  ['Shared', /^Shared$/, 0],
  ['Extra', /^Shared$/, 1],
])('beside AGENTS.md, the CLAUDE.md %j is used or named', async (text, expected, named) => {
  const { instructions, warnings } = await repository({ 'AGENTS.md': 'Shared', 'CLAUDE.md': text }).survey();
  expect(instructions).toMatchObject([{ text: expect.stringMatching(expected) }]);
  expect(warnings).toHaveLength(named);
});

test.each([
  'paths: src/**/*.{ts,tsx}, lib/**',
  'paths: ["lib/**", "src/**/*.tsx"]',
  'paths: **/*.tsx',
  'paths: [**/*.ts, **/*.tsx]',
  'paths:\n  - *.ts\n  - *.tsx',
  'paths:\n- **/*.ts\n- "./src/**"',
])('a rule with the header %j covers its files only', async (header) => {
  const { root, survey } = repository({ '.claude/rules/ui/a.md': `---\n${header}\n---\nScoped` });
  const textsFor = async (file: string) =>
    (await instructionsFor(join(root, file), [root], new Importer(root, () => true))).map(({ text }) => text);
  expect([await textsFor('src/ui/a.tsx'), await textsFor('README.md')]).toEqual([['Scoped'], []]);
  expect((await survey()).instructions).toEqual([]);
});

test('commands have namespaces and arguments, and are listed with the skills that a person may load', async () => {
  const { root, home } = repository({
    '.claude/commands/git/commit.md': '---\ndescription: Commits\n---\n$2, $ARGUMENTS[0], $9 and all of $ARGUMENTS',
    '.claude/commands/fix.md': '# Fix it\nNow.',
    '.claude/commands/new.md': 'Shadowed.',
    '.claude/skills/pdf/SKILL.md': '---\ndescription: Forms\n---\n',
    '.claude/skills/inner/SKILL.md': '---\ndescription: Inner\nuser-invocable: false\n---\n',
  });
  expect(await listSlashCommands(join(root, 'sub'), home)).toEqual([
    { name: 'commit', description: 'Commits' },
    { name: 'fix', description: 'Fix it' },
    { name: 'git:commit', description: 'Commits' },
    { name: 'pdf', description: 'Forms' },
  ]);
  expect((await commandNamedIn('/commit $2 "b c"', [root])).text).toBe('b c, $2, $9 and all of $2 "b c"');
  expect(await commandNamedIn('/fix/log is full', [root])).toBeUndefined();
});

test('the files of a skill above the workspace can be read, and no others there', async () => {
  const loaded = await repository({ '.claude/skills/pdf/form.txt': '', 'other.txt': '' }).load('sub');
  expect(await decision(loaded, 'read', '../.claude/skills/pdf/form.txt')).toBe('allow');
  expect(await decision(loaded, 'read', '../other.txt')).toBe('deny');
});
