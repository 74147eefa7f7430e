import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { stampOf } from '../../src/system/processes.js';
import { agent } from '../support/agent.js';
import { cli, inRepository, jsonLines } from '../support/cli.js';
import { serve } from '../support/loopback.js';
import { needs } from '../support/needs.js';
import {
  bash,
  call,
  echo,
  GATE,
  isSummaryRequest,
  PATIENTLY,
  prose,
  SONNET,
  steps,
  together,
} from '../support/scripts.js';

const hook = (command: string, more = {}, matcher?: string) => ({
  matcher,
  hooks: [{ type: 'command', command, ...more }],
});
const printing = (output: object) => `echo '${JSON.stringify(output)}'`;
const specific = (hookEventName: string, fields: object) =>
  printing({ hookSpecificOutput: { hookEventName, ...fields } });

test('every event reaches a real script, with its fields', async (context) => {
  await needs(context, 'jq');
  const expected = {
    WorkerStart: { task_queue: expect.any(String) },
    SessionStart: { source: 'startup' },
    UserPromptSubmit: { prompt: 'Go.', permission_mode: 'acceptEdits' },
    PreToolUse: {
      tool_name: 'Read',
      tool_input: { file_path: expect.stringMatching(/^\/.*none$/) },
      tool_use_id: expect.any(String),
    },
    PostToolUseFailure: { tool_name: 'Read', error: expect.stringContaining('does not exist') },
    PostToolUse: { tool_name: 'Skill' },
    SkillLoaded: { skill: 'one' },
    PermissionRequest: { tool_name: 'Bash' },
    Notification: { notification_type: 'permission_prompt' },
    TaskCreated: { task_subject: 'touch marker' },
    TaskCompleted: { task_subject: 'touch marker' },
    SubagentStart: { agent_type: 'general-purpose', agent_id: expect.any(String) },
    SubagentStop: { last_assistant_message: 'Sub done.' },
    OutputEscalated: { from_tokens: 100, to_tokens: 1000 },
    PostModelSwitch: { from_model: SONNET, source: 'auto' },
    Stop: { stop_hook_active: false, last_assistant_message: prose(200) },
    MessageReceived: { message: expect.any(String) },
    MessageSent: { message: prose(200) },
    PreCompact: { trigger: 'manual', custom_instructions: 'names' },
    PostCompact: { compact_summary: expect.stringContaining('A summary.') },
    Command: { command: 'new' },
    StopFailure: { error: 'billing_error' },
    SessionEnd: { reason: 'other' },
  };
  const main = steps(
    call('Read', { file_path: 'none' }),
    call('Skill', { skill: 'one' }),
    bash('touch marker', { run_in_background: true }),
    call('Agent', { description: 'Help', prompt: 'Sub.' }),
    ({ model, maxTokens }) => (model === SONNET && maxTokens > 100 ? { error: { status: 404 } } : prose(200)),
  );
  const replies = { 'Sub.': 'Sub done.', 'Fail.': { error: { status: 402 } } };
  const a = await agent({
    files: { 'skills/one/SKILL.md': '---\ndescription: One\n---\nBody' },
    config: { checkpoints: { enabled: false }, permissions: {}, hooks: {} },
    script: (request) => (isSummaryRequest(request) ? 'A summary.' : (replies[request.lastText] ?? main(request))),
  });
  await a.restart({
    hooks: Object.fromEntries(Object.keys(expected).map((event) => [event, [hook(`jq -c . >> ${a.workspace}/log`)]])),
  });
  const first = await a.send('Go.', { idleTimeout: 600, outputLadder: [100, 1000] });
  await a.client.approve(a.id, { id: (await a.approval()).id, allow: true });
  await a.client.result(first);
  for (const text of ['/compact names', '/new', 'Fail.']) await a.client.result(await a.send(text)).catch(() => {});
  await a.handle.signal('finish');

  await vi.waitFor(() => {
    const seen = jsonLines(a.read('log'));
    for (const [event, fields] of Object.entries(expected)) {
      expect(
        seen.filter((input) => input.hook_event_name === event),
        event,
      ).toContainEqual(expect.objectContaining(fields));
    }
  }, PATIENTLY);
  const seen = jsonLines(a.read('log'));
  expect(new Set(seen.map(({ event_id }) => event_id)).size).toBe(seen.length);
  const stop = seen.find((input) => input.hook_event_name === 'Stop');
  expect(stop).toMatchObject({ session_id: a.id, cwd: a.workspace });
  expect(jsonLines(readFileSync(stop.transcript_path, 'utf8'))[0]).toMatchObject({
    type: 'user',
    message: { role: 'user' },
  });
});

test('PreToolUse can deny, allow, ask and rewrite, by matcher and by rule', async () => {
  const on = (word, command, more = {}) => hook(command, { if: `Bash(touch ${word})`, ...more }, 'Bash');
  const decide = (permissionDecision, more = {}) => specific('PreToolUse', { permissionDecision, ...more });
  const words = ['exit2', 'denied', 'allowed', 'rewritten', 'ruled', 'slow', 'crashing'];
  const PreToolUse = [
    on('exit2', 'echo Not that. >&2; exit 2'),
    on('denied', decide('deny', { permissionDecisionReason: 'Policy.' })),
    on('allowed', decide('allow', { additionalContext: 'Be careful.' })),
    on('rewritten', decide('allow', { updatedInput: { command: 'touch other' } })),
    on('ruled', decide('allow')),
    on('slow', `echo $$ > pid; sleep 30; ${decide('deny')}`, { timeout: 1 }),
    on('crashing', 'exit 1'),
    hook('exit 2', {}, 'Write|Edit'),
  ];
  const permissions = {
    defaultMode: 'dontAsk',
    allow: ['Bash(touch slow)', 'Bash(touch crashing)'],
    deny: ['Bash(touch ruled)'],
  };
  const a = await agent({
    config: { checkpoints: { enabled: false }, permissions, hooks: { PreToolUse } },
    script: steps(together(...words.map((word) => bash(`touch ${word}`))), echo),
  });
  const { text } = await a.run();

  expect([...words, 'other'].filter(a.exists)).toEqual(['allowed', 'crashing', 'other']);
  expect(text).toMatch(/Not that\..*Policy\..*Be careful\..*denied by the rule.*timed out after 1 s/s);
  expect((await a.events('hook')).map(({ state }) => state)).toEqual(
    expect.arrayContaining(['started', 'blocked', 'timed_out', 'failed']),
  );
  expect(stampOf(Number(a.read('pid')))).toBeUndefined();
});

test('hooks add context, answer permission requests, replace output and refuse prompts', async (context) => {
  await needs(context, 'jq');
  const verdict = (word, decision) => hook(specific('PermissionRequest', { decision }), { if: `Bash(touch ${word})` });
  const hooks = {
    SessionStart: [hook('echo It is Tuesday.')],
    UserPromptSubmit: [
      hook('jq -e \'.prompt | test("secret")\' >/dev/null && { echo No secrets. >&2; exit 2; }; echo Be brief.'),
    ],
    PermissionRequest: [verdict('yes', { behavior: 'allow' }), verdict('no', { behavior: 'deny', message: 'Never.' })],
    PostToolUse: [
      hook(specific('PostToolUse', { updatedToolOutput: { stdout: 'Replaced.', stderr: '' } })),
      hook('echo Lint failed. >&2; exit 2'),
    ],
    PreCompact: [hook('echo Not now. >&2; exit 2')],
  };
  const a = await agent({
    config: { checkpoints: { enabled: false }, permissions: {}, hooks },
    script: steps(together(bash('touch yes'), bash('touch no')), echo),
  });
  expect((await a.run('Go.')).text).toBe('Replaced.\nA hook says: Lint failed.\nA hook denied this call: Never.');
  expect([a.requests[0].lastText, a.exists('yes'), a.exists('no')]).toEqual([
    'It is Tuesday.\nGo.\nBe brief.',
    true,
    false,
  ]);

  expect(await a.run('A secret.')).toMatchObject({
    outcome: 'interrupted',
    warnings: [expect.stringContaining('No secrets.')],
  });
  expect(await a.run('/compact')).toMatchObject({
    text: 'Nothing was compacted.',
    warnings: [expect.stringContaining('Not now.')],
  });
  expect(a.requests).toHaveLength(2);
});

test('`continue: false` ends the turn', async () => {
  const hooks = { PostToolUse: [hook(printing({ continue: false, stopReason: 'Enough.' }))] };
  const a = await agent({ config: { hooks }, script: () => together(bash('true'), bash('touch marker')) });
  expect(await a.run()).toMatchObject({ outcome: 'interrupted', steps: 1, warnings: ['Enough.'] });
  expect(a.exists('marker')).toBe(false);
});

test('an interrupt stops a hook, and a notifying hook that hangs delays no answer', async () => {
  const hooks = {
    Stop: [hook('[ -e pid ] || { echo $$ > pid; sleep 600; }')],
    MessageSent: [hook(`${GATE}; echo sent > sent`)],
  };
  const a = await agent({ config: { hooks }, script: () => 'Done.' });
  await a.start();
  const pid = Number(await a.lineIn('pid'));
  await a.client.interrupt(a.id);
  expect([(await a.result()).outcome, stampOf(pid)]).toEqual(['interrupted', undefined]);

  expect([(await a.run('Again.')).text, a.exists('sent')]).toEqual(['Done.', false]);
  a.write('go');
  await a.drain();
  expect(a.exists('sent')).toBe(true);
});

test('a handler can be a URL or a function', async () => {
  const url = await serve((request, response) => {
    const reason = `${request.method} with ${request.headers['x-team']}`;
    response.end(
      JSON.stringify({
        hookSpecificOutput: {
          hookEventName: 'PreToolUse',
          permissionDecision: 'deny',
          permissionDecisionReason: reason,
        },
      }),
    );
  });
  const functions = [
    {
      event: 'Stop',
      run: (input) =>
        input.stop_hook_active ? undefined : { decision: 'block', reason: input.last_assistant_message },
    },
    { event: 'Stop', run: () => Promise.reject(new Error('A broken hook.')) },
  ];
  const a = await agent({
    config: { hooks: { PreToolUse: [{ hooks: [{ type: 'http', url, headers: { 'x-team': 'blue' } }] }] } },
    worker: { hooks: functions },
    script: steps(bash('true'), echo, ({ lastText }) => lastText),
  });
  expect((await a.run()).text).toMatch(/did not accept.*POST with blue$/s);
});

test("a subagent's failure fires StopFailure once, in the subagent's name", async (context) => {
  await needs(context, 'jq');
  const a = await agent({
    config: { hooks: { StopFailure: [hook('jq -c . >> log')] } },
    script: (request) =>
      request.lastText === 'Sub.'
        ? { error: { status: 402 } }
        : steps(call('Agent', { description: 'Help', prompt: 'Sub.' }), echo)(request),
  });
  expect((await a.run()).text).toContain('The subagent failed: billing_error');
  await a.drain();
  expect(jsonLines(a.read('log'))).toMatchObject([
    { agent_id: expect.stringContaining(`${a.id}.agent`), parent_session_id: a.id },
  ]);
});

test("the example hooks: a workspace's hooks wait for trust, can be switched, and run before `run` exits", async () => {
  const lint = JSON.stringify({ scripts: { lint: 'test -e fixed || { echo Missing semicolon; exit 1; }' } });
  const script = steps('Done.', bash('touch fixed'), prose(500));
  const c = await cli({ config: { checkpoints: { enabled: false } }, files: { 'package.json': lint }, script });
  cpSync(inRepository('examples/hooks'), join(c.workspace, '.perdure/hooks'), { recursive: true });

  expect(await c.exec(['run', 'Go.'])).toMatchObject({ code: 0, stderr: expect.stringContaining('perdure trust') });
  expect(c.exists('fixed')).toBe(false);
  await c.exec(['trust']);
  expect(await c.exec(['run', '--max-output-tokens', '50', '--no-fallback', 'Go.'])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('Stop hook lint-before-stop blocked'),
  });
  expect(c.exists('fixed')).toBe(true);
  expect(c.read('alerts.log')).toMatch(/^\w+\t\w+\tmax_output_tokens\t.*\n$/);

  await c.exec(['hooks', 'disable', 'lint-before-stop']);
  expect((await c.exec(['hooks', 'list'])).stdout).toMatch(/lint-before-stop +disabled.*\nstop-failure-alert +enabled/);
  await c.exec(['hooks', 'enable', 'all']);
  c.write('.perdure/hooks/stop-failure-alert/alert.sh', 'changed');
  expect(JSON.parse((await c.exec(['hooks', 'list', '--json'])).stdout)).toMatchObject([
    { name: 'lint-before-stop', enabled: true },
  ]);
});

test('post-turn work suggests, remembers and consolidates, and later sessions load the memories', async () => {
  const chores = { Suggest: 'Now add tests', 'List what': '- Likes tabs', 'Merge these': '- Likes tabs, a lot' };
  const script = ({ lastText }) =>
    Object.entries(chores).find(([words]) => lastText.includes(`\n\n${words}`))?.[1] ?? 'Done.';
  const a = await agent({ script, config: { postTurn: { suggest: true, memory: true, consolidateAt: 2 } } });
  const turn = async (input = {}) => {
    const before = a.requests.length;
    await a.run('Go.', input);
    await a.drain();
    return a.requests.slice(before);
  };
  await turn();
  expect(await a.events('suggestion')).toMatchObject([{ text: 'Now add tests' }]);
  await turn();
  const [fresh, ...background] = await turn({ mode: 'heartbeat' });
  expect(fresh.body.system[0].text).toMatch(/earlier sessions\n- Likes tabs, a lot$/);
  expect([background, (await turn({ mode: 'agent', bare: true })).length]).toEqual([[], 1]);
});
