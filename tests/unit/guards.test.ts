// Rules and hooks that a person believes in must guard something, or be refused.

import { homedir } from 'node:os';
import { expect, test } from 'vitest';
import { configSchema } from '../../src/config/schema.js';
import { readOutcome } from '../../src/hooks/decision.js';
import { compileMatcher } from '../../src/hooks/matcher.js';
import { reviewRules } from '../../src/permissions/review.js';
import { Gate } from '../../src/tools/gate.js';
import { projectAt } from '../../src/workspace/index.js';

const WORKSPACE = '/nowhere/work';

async function judge(permissions, [name, input, access]) {
  const config = configSchema.parse({ permissions: { additionalDirectories: ['/'], ...permissions } });
  const loaded = { config, home: '/nowhere/home', scripts: [] };
  const gate = new Gate(loaded, projectAt(loaded, WORKSPACE), { ask: [], deny: [], granted: [] });
  return (await gate.judge({ name, input }, access)).decision;
}
const read = (path) => ['Read', {}, { kind: 'read', path }];
const change = (name, path) => [name, {}, { kind: 'edit', path }];
const shell = (command) => ['Bash', { command }, { kind: 'shell', command, cwd: WORKSPACE }];
const get = (url) => ['WebFetch', { url }, { kind: 'fetch', url }];
const other = (name, input = {}) => [name, input, { kind: 'session' }];

test.each([
  ['read(.env)', read('.env'), read('.envy')],
  ['READ( .env )', change('Write', '.env'), change('Write', 'a')],
  ['Read(".env")', read('.env'), read('a')],
  ['Read(/nowhere/work/keys/**)', read('keys/a'), read('a')],
  ['Read(/srv/keys/**)', read('/srv/keys/a'), read('/srv/a')],
  ['Read(../other/**)', read('../other/a'), read('other/a')],
  ['Read($HOME/.ssh/**)', read(`${homedir()}/.ssh/id`), read(`${homedir()}/a`)],
  ['Read(*.{pem,key})', read('a/k.key'), read('k.pub')],
  ['Read({a,b/{c, d}}/**)', read('b/d/x'), read('b/x')],
  ['Read($PWD/.env)', read('.env'), read('a/.env')],
  ['Read($CLAUDE_PROJECT_DIR/.env)', read('.env'), read('a')],
  ['Read(/nowhere/work/**)', read('nowhere/work/a'), read('README.md')],
  ['Read(/nowhere/**)', read('/nowhere/else/a'), read('README.md')],
  ['Read(//nowhere/work/**)', read('README.md'), read('/srv/a')],
  ['MultiEdit', other('MultiEdit'), change('Edit', 'a')],
  ['MultiEdit', other('MultiEdit'), change('Append', 'a')],
  ['Write(.env)', change('Append', '.env'), read('.env')],
  ['Write(.env)', change('Edit', '.env'), change('Edit', 'a')],
  ['MultiEdit(*.lock)', change('Write', 'a.lock'), change('Write', 'a')],
  ['Write', change('Append', 'a'), change('Edit', 'a')],
  ['bash(git push *)', shell('git push origin'), shell('git pull')],
  ['Bash(curl * | sh)', shell('curl x | sh'), shell('curl x | wc')],
  ['Bash(nohup *)', shell('nohup make'), shell('make')],
  ['WebFetch(example.com)', get('https://example.com/a'), get('https://example.org')],
  ['WebFetch(https://example.com/*)', get('https://example.com/a'), get('https://example.org')],
  ['Task', other('Agent'), other('Skill')],
  ['Agent(general-purpose)', other('Agent'), other('Skill')],
  ['Skill(deploy)', other('Skill', { skill: 'deploy' }), other('Skill', { skill: 'lint' })],
  ['mcp__My.Wiki', other('mcp__my_wiki__find'), other('mcp__my__find')],
])('the deny rule %s is understood as it was meant', async (rule, denied, spared) => {
  const permissions = { defaultMode: 'bypassPermissions', deny: [rule] };
  expect([await judge(permissions, denied), await judge(permissions, spared)]).toEqual(['deny', 'allow']);
});

test('an allow rule is never read generously', async () => {
  const permissions = { defaultMode: 'default', allow: ['bash', 'Bash(make *)', 'WebFetch(example.com)', 'Write(a)'] };
  const calls = [shell('make; rm a'), get('https://example.com'), change('Edit', 'a')];
  expect(await Promise.all(calls.map((call) => judge(permissions, call)))).toEqual(['ask', 'ask', 'ask']);
});

const INVENTORY = {
  tools: ['Read', 'Bash', 'Edit', 'WebFetch', 'deploy', 'mcp__wiki__find'],
  servers: ['wiki', 'github'],
  specs: [{ name: 'deploy', description: '', parallel: false, inputSchema: { properties: { env: {} } } }],
  workspaces: ['/app'],
};

test.each([
  ['Raed(.env)', 'no such tool. Did you mean Read?'],
  ['delpoy', 'Did you mean deploy?'],
  ['mcp__wiki__delete', 'no such tool.'],
  ['Read(.env, .env.local)', 'a rule of its own'],
  ['Read(.env|.env.local)', 'a rule of its own'],
  ['Read(.env:*)', 'is for commands'],
  ['Read($SECRETS/a)', 'only $HOME'],
  ['Read(secrets\\key.txt)', 'separate folders with /'],
  ['Read(.*\\.env$)', 'not a regular expression'],
  ['Read(!src/**)', 'negated'],
  [`Read(${'{a,b}'.repeat(40)})`, '64 paths at most'],
  ['WebFetch(domian:evil.com)', 'Did you mean domain?'],
  ['Bash(comand:rm *)', 'Did you mean command?'],
  ['deploy(enviroment:prod)', 'Its fields are env.'],
  ['Read( )', 'empty'],
  ['Read(.env), Read(.npmrc)', 'a string of its own'],
  ['deploy(production)', 'deploy(field:value)'],
  ['mcp__wiki__fnid', 'Did you mean mcp__wiki__find?'],
  ['mcp__githbu__*', 'Did you mean github?'],
  ['Read(**/a/**/a/**/a/**/a/**/b)', '3 times at most'],
])('the deny rule %s is refused, and as an allow rule gets a warning', (rule, message) => {
  expect(reviewRules({ deny: [rule] }, INVENTORY)).toEqual({
    errors: [expect.stringContaining(message)],
    warnings: [],
  });
  expect(reviewRules({ allow: [rule] }, INVENTORY)).toEqual({
    errors: [],
    warnings: [expect.stringContaining(message)],
  });
});

test("Claude Code's tools, patterns and servers that are not connected pass the review", () => {
  const deny = ['NotebookEdit', 'WebSearch', 'Task(Explore)', 'deploy(env:prod*)', 'mcp__*', 'mcp__github__merge'];
  expect(reviewRules({ deny: [...deny, 'Bash(echo (a) (b))', 'mcp__jira'] }, INVENTORY)).toEqual({
    errors: [],
    warnings: [expect.stringMatching(/mcp__jira .* no such MCP server/)],
  });
});

test('rules that only look like mistakes pass the review', () => {
  const deny = [
    'Bash(npm:*)',
    'Bash(command:rm *)',
    'WebFetch(localhost:8080)',
    'Read(routes/$id.tsx)',
    'Read(a\\, b)',
  ];
  expect(reviewRules({ deny: [...deny, 'Read(/app/.env)', 'Read(/*.pem)'] }, INVENTORY)).toEqual({
    errors: [],
    warnings: [],
  });
});

test.each([
  ['deny', 'publish', 'this worker has no such tool'],
  ['deny', 'push', 'this worker has no such tool'],
  ['ask', 'Shell(rm *)', 'this worker has no such tool'],
  ['deny', 'Edit(/app/**)', 'does not cover all of /app'],
  ['allow', 'Edit(*.{ts,js})', 'as part of the name'],
])('the %s rule %s gets a warning, and no more', (list, rule, message) => {
  expect(reviewRules({ [list]: [rule] }, INVENTORY)).toEqual({
    errors: [],
    warnings: [expect.stringContaining(message)],
  });
});

test.each([
  ['Edit|Write', 'Append', 'Write'],
  ['Edit', 'Append', 'Edit'],
  ['^(Write|MultiEdit)$', 'Append', 'Write'],
  ['Write|Append', 'Append', 'Append'],
  ['', 'Append', 'Append'],
  ['bash', 'Bash', 'Bash'],
  ['Task', 'Agent', 'Task'],
  ['Edit|Write', 'Read', undefined],
])('the matcher %j sees %s as %s', (matcher, tool_name, seen) => {
  expect(compileMatcher('PreToolUse', matcher)({ tool_name })).toBe(seen);
});

const verdict = (permissionDecision, more = {}) => ({
  hookSpecificOutput: { hookEventName: 'PreToolUse', permissionDecision, permissionDecisionReason: 'No.', ...more },
});
const DENY = JSON.stringify(verdict('deny'));
const heard = (stdout, event = 'PreToolUse', code = 0, stderr = '') =>
  readOutcome({ event, name: 'guard', decides: true }, { kind: 'exited', code, stdout, stderr }).decision;

test.each([
  ['after a line of noise', `Now using node v20\n${DENY}`],
  ['before one', `${DENY}\ndone`],
  ['after a JSON log line', `{"level":"info"}\n${DENY}`],
  ['indented, after a prompt', `> ${JSON.stringify(verdict('deny'), null, 2)}`],
  ['in colour', DENY.replace(/"\w+"/g, '\x1b[34;1m$&\x1b[0m')],
  ['in UTF-16', Buffer.from(DENY, 'utf16le').toString()],
  ['with a brace missing', DENY.slice(0, -1)],
  ['without its event', JSON.stringify(verdict('deny', { hookEventName: undefined }))],
  ['at the top level', JSON.stringify({ permissionDecision: 'deny', reason: 'No.' })],
  ['in snake case', '{"permission_decision":"deny","reason":"No."}'],
  [
    'nested in snake case',
    '{"hook_specific_output":{"permission_decision":"deny","permission_decision_reason":"No."}}',
  ],
  ['as console.log prints an object', "{ decision: 'block', reason: 'No.' }"],
  ['after an open brace', `if (a) {\n${DENY}`],
  ['as a decision', JSON.stringify({ decision: 'deny', reason: 'No.' })],
])("a hook's refusal is heard %s", (_, stdout) => {
  for (const code of [0, 1]) {
    expect(heard(stdout, 'PreToolUse', code).permission).toEqual({ decision: 'deny', reason: 'No.' });
  }
});

test('noise can also hold a question, a block or a halt, but never an approval or a rewrite', () => {
  const noisy = (output) => `noise\n${JSON.stringify(output)}`;
  expect(heard(noisy(verdict('ask'))).permission.decision).toBe('ask');
  expect(heard(noisy({ decision: 'block', reason: 'Lint.' }), 'Stop').block).toBe('Lint.');
  expect(heard(noisy({ continue: false, stopReason: 'Enough.' })).halt).toBe('Enough.');
  expect(heard(noisy(verdict('allow', { updatedInput: { a: 1 } })))).toEqual({
    context: [],
    notices: [expect.stringContaining('was ignored')],
  });
  const quoted = 'To refuse, print {"decision":"block"} and exit.';
  expect(heard(quoted, 'UserPromptSubmit')).toEqual({ context: [quoted], notices: [] });
});

test('a refusal is heard on standard error and in the wrong place, but not in a trace or a rewritten input', () => {
  expect(heard('', 'PreToolUse', 0, `warning\n${DENY}`).permission).toEqual({ decision: 'deny', reason: 'No.' });
  expect(heard(JSON.stringify(verdict(undefined, { continue: false }))).halt).toBe('No.');
  expect(heard('', 'PreToolUse', 0, `+ REFUSAL='${DENY}'`)).toEqual({ context: [], notices: [] });
  const updatedInput = { decision: 'deny', continue: false };
  expect(heard(JSON.stringify(verdict(undefined, { updatedInput })))).toEqual({
    context: [],
    notices: [],
    updatedInput,
  });
});

test.each([
  'checked:\n{"step":"a","continue": false}',
  'checked:\n{\n  "routes": [\n    {\n      "continue": false\n    }\n  ]\n}',
  '+    "continue": false,',
  'checked:\n{"ip":"a","decision":"block"}',
])('the data %j decides nothing', (stdout) => {
  for (const event of ['PostToolUse', 'Stop']) {
    const { halt, block } = heard(stdout, event);
    expect([halt, block]).toEqual([undefined, undefined]);
  }
});
