// Real hook processes, without a session around them.

import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { configSchema } from '../../src/config/schema.js';
import type { HookEvent } from '../../src/contract/hooks.js';
import { Hooks } from '../../src/hooks/index.js';
import { isRunning, stampOf } from '../../src/system/processes.js';
import { needs } from '../support/needs.js';
import { scratch } from '../support/scratch.js';
import { workspaceThroughJson } from '../support/workspace.js';
import { PATIENTLY } from './bash-harness.js';

function hookOn(event: HookEvent, handler: object, matcher?: string) {
  const cwd = scratch();
  const config = configSchema.parse({ hooks: { [event]: [{ matcher, hooks: [{ type: 'command', ...handler }] }] } });
  const hooks = new Hooks({ config, sources: {}, secrets: [] } as never, { PATH: process.env.PATH }, [], {});
  const input = { hook_event_name: event, event_id: 'e', session_id: 's', transcript_path: '', cwd };
  const workspace = workspaceThroughJson({ config, home: scratch() }, cwd);
  const interrupt = new AbortController();
  const context = { workspace, signal: interrupt.signal, onProgress: () => {} };
  return {
    run: (tool_name = 'Bash', lane: 'deciding' | 'notifying' = 'deciding') =>
      hooks.run({ ...input, tool_name }, lane, context),
    interrupt: () => interrupt.abort(),
    seen: () => (existsSync(join(cwd, 'seen')) ? readFileSync(join(cwd, 'seen'), 'utf8') : ''),
  };
}

const FAILURE = expect.stringContaining('exited with code 1: broken');

test.each<[HookEvent, string | undefined, object]>([
  ['PreToolUse', undefined, {}],
  ['PreToolUse', 'continue', {}],
  ['PreToolUse', 'block', { permission: { decision: 'deny', reason: FAILURE } }],
  ['UserPromptSubmit', 'block', { block: FAILURE }],
  ['Stop', 'block', {}],
])('a %s hook that fails, with onFailure %s, warns and decides %j', async (event, onFailure, verdict) => {
  const { run } = hookOn(event, { command: 'echo broken >&2; exit 1', onFailure });
  expect(await run()).toEqual({ context: [], notices: [FAILURE], ...verdict });
});

test('an async hook is not waited for, and cannot refuse when it does run', async () => {
  const { run, seen } = hookOn('PreToolUse', { command: 'echo ran > seen; exit 2', async: true });
  expect([await run(), seen()]).toEqual([{ context: [], notices: [] }, '']);
  expect([(await run('Bash', 'notifying')).permission, seen()]).toEqual([undefined, 'ran\n']);
});

test.each([
  [{ command: 'echo $0' }, '/bin/sh'],
  [{ command: 'echo $0', shell: 'sh' }, '/bin/sh'],
  [{ command: 'echo $0', shell: 'bash' }, 'bash'],
  [{ command: 'echo', args: ['$0'], shell: 'bash' }, '$0'],
])('the handler %j prints %s', async (handler, printed) => {
  expect((await hookOn('SessionStart', handler).run()).context).toEqual([printed]);
});

test('a hook that is cut off loses its children, and keeps a daemon that it started', async (context) => {
  await needs(context, '/proc');
  const command = `sleep 600 & echo $! >> seen; setsid sh -c 'echo $$ >> seen; exec sleep 600' & wait`;
  const { run, interrupt, seen } = hookOn('PreToolUse', { command });
  const running = run();
  await vi.waitFor(() => expect(seen()).toMatch(/^\d+\n\d+\n$/), PATIENTLY);
  const [child, daemon] = seen()
    .trim()
    .split('\n')
    .map((pid) => stampOf(Number(pid))!);
  onTestFinished(() => void (isRunning(daemon) && process.kill(daemon.pid)));
  interrupt();
  await expect(running).rejects.toThrow();
  expect([isRunning(child), isRunning(daemon)]).toEqual([false, true]);
});

describe('a hook that checks the name of the tool itself', () => {
  const on = (name: string, answer: string) => ({
    command: `tee -a seen | grep -q '"tool_name":"${name}"' && ${answer}; true`,
  });
  const namesIn = (seen: string): string[] => seen.match(/(?<="tool_name":")\w+/g);

  test.each([
    [undefined, 'Write'],
    ['*', 'Write'],
    ['.*', 'Write'],
    [undefined, 'Append'],
  ])('under the matcher %s refuses Append by looking for %s', async (matcher, name) => {
    const { run } = hookOn('PreToolUse', on(name, 'exit 2'), matcher);
    expect((await run('Append')).permission?.decision).toBe('deny');
    expect((await run('Read')).permission).toBeUndefined();
  });

  test('does not allow Append by allowing Write', async () => {
    const { run, seen } = hookOn('PreToolUse', on('Write', `echo '{"decision":"approve"}'`));
    expect([(await run('Append')).permission, namesIn(seen())]).toEqual([undefined, ['Append', 'Write']]);
  });

  test.each([
    ['Write|Append', false],
    ['*', true],
  ])('runs once under the matcher %s, with async %s', async (matcher, async) => {
    const { run, seen } = hookOn('PreToolUse', { command: 'cat >> seen', async }, matcher);
    await run('Append', async ? 'notifying' : 'deciding');
    expect(namesIn(seen())).toEqual(['Append']);
  });
});
