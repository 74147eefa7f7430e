import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Context } from '@temporalio/activity';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { activityTool, connect, createWorker, workflowTool } from '../../src/index.js';
import { pingSignal } from '../../src/workflows/calls/parent-link.js';
import { labelsIn } from '../support/agent.js';
import { cli, inRepository } from '../support/cli.js';
import { collector } from '../support/collector.js';
import { shared } from '../support/lifetime.js';
import { eventually, manySessions } from '../support/many-sessions.js';
import { call, echo, steps, together, uniqueId } from '../support/scripts.js';

describe.concurrent("the operator's activities and workflows as tools", () => {
  const taskQueue = uniqueId('own');
  const seen: string[] = [];
  const sees = (word: string) => eventually(() => expect(seen).toContain(word));
  const activities = {
    async shout({ text }) {
      seen.push(text);
      return text.toUpperCase();
    },
    async flaky({ text }) {
      const { attempt } = Context.current().info;
      if (attempt < Number(text)) throw new Error(`Attempt ${attempt} failed.`);
      return { attempt };
    },
    repeat: async ({ text }) => 'line\n'.repeat(Number(text)),
    async hang({ text }) {
      const context = Context.current();
      seen.push(text);
      const beat = setInterval(() => context.heartbeat(), 100);
      await context.cancelled.finally(() => {
        clearInterval(beat);
        seen.push(`${text} cancelled`);
      });
    },
  };
  const common = { description: 'A tool.', input: z.object({ text: z.string() }), taskQueue };
  const activity = (name: string, more = {}) =>
    activityTool({ ...common, name, activityType: name.toLowerCase(), startToCloseTimeout: '1 day', ...more });
  const tools = [
    activity('Shout'),
    activity('Flaky', { retry: { initialInterval: 10, maximumAttempts: 3 } }),
    activity('Repeat', { readOnly: true }),
    activity('Hang'),
    workflowTool({ ...common, name: 'Review', workflowType: 'review' }),
  ];
  const inputSchema = { type: 'object', properties: { text: { type: 'string' } }, required: ['text'] };
  const declared = { description: 'A tool.', inputSchema, taskQueue };
  const temporalTools = {
    Yell: { ...declared, activityType: 'shout', startToCloseTimeout: '30s' },
    Audit: { ...declared, workflowType: 'review' },
  };
  const specific = (hookEventName: string, fields: object) => ({ hookSpecificOutput: { hookEventName, ...fields } });
  const hooks = [
    {
      event: 'PreToolUse',
      matcher: 'Yell',
      run: ({ tool_input }) => specific('PreToolUse', { updatedInput: { text: `${tool_input.text}, amended` } }),
    },
    { event: 'PostToolUse', matcher: 'Yell', run: () => specific('PostToolUse', { additionalContext: 'Checked.' }) },
  ];
  const worker = shared(() =>
    manySessions(
      {
        config: { temporalTools, checkpoints: { enabled: false }, worker: { rolloverEvents: 100 } },
        worker: { tools, hooks },
      },
      { taskQueue, activities },
    ),
  );
  let m;
  beforeEach(async () => {
    m = await worker();
  });

  async function calling(name: string, text: unknown, input = {}) {
    const s = m.session(steps(call(name, { text }), echo), input);
    await s.start();
    return s;
  }
  const answerTo = async (name: string, text: unknown, input = {}) =>
    (await (await calling(name, text, input)).result()).text;
  const childOf = ({ handle }) =>
    eventually(async () => {
      const [child] = (await handle.describe()).raw.pendingChildren;
      return m.workflow.getHandle(child.workflowId, child.runId || expect.fail('It has not started.'));
    });

  test('an activity is in the history of the session', async () => {
    const s = await calling('Shout', 'hello');
    expect((await s.result()).text).toBe('HELLO');
    const { events } = await s.handle.fetchHistory();
    expect(events.map((event) => event.activityTaskScheduledEventAttributes)).toContainEqual(
      expect.objectContaining({
        activityType: { name: 'shout' },
        taskQueue: expect.objectContaining({ name: taskQueue }),
      }),
    );
  });

  test('an activity has its own retry policy', async () => {
    expect(await Promise.all([answerTo('Flaky', '3'), answerTo('Flaky', '4')])).toEqual([
      '{"attempt":3}',
      expect.stringContaining('Attempt 3 failed.'),
    ]);
  });

  test('one in the config passes through hooks', async () => {
    expect(await answerTo('Yell', 'hey')).toMatch(/^HEY, AMENDED.*Checked\./s);
  });

  test('input that does not fit is refused', async () => {
    const answers = [
      answerTo('Shout', 7),
      answerTo('Audit', 7),
      answerTo('Shout', 'x'.repeat(256_001), { maxOutputTokens: 128_000 }),
    ];
    expect(await Promise.all(answers)).toEqual(
      [/text/, /text/, /256,000 bytes/].map((words) => expect.stringMatching(words)),
    );
  });

  test('permissions hold', async () => {
    expect(await answerTo('Shout', 'never', { permissions: { deny: ['Shout'] } })).not.toBe('NEVER');
    const s = await calling('Shout', 'asked', { permissionMode: 'default' });
    const { id, label } = await s.pending();
    expect([label, seen.includes('asked'), seen.includes('never')]).toEqual(['Shout: asked', false, false]);
    await m.client.approve(s.id, { id, allow: true });
    expect((await s.result()).text).toBe('ASKED');
    const labels = labelsIn([await s.handle.fetchHistory()]);
    expect(labels).toEqual(expect.arrayContaining([`${label} (approved)`, `Record the result of ${label}`]));
  });

  test('several large results at once are cut and stored', async () => {
    const large = call('Repeat', { text: '250000' });
    const s = m.session(steps(together(large, large, large, large, large), 'Read.'));
    await s.start();
    await s.result();
    const results = (await m.client.transcript(s.id)).filter(({ kind }) => kind === 'result');
    expect(results).toHaveLength(5);
    const whole = await text(await m.client.data(s.id, results[4].dataRef));
    expect(whole.slice(-100)).toContain('Cut here');
  });

  test('an interrupt cancels an activity', async () => {
    const s = await calling('Hang', 'interrupted');
    await sees('interrupted');
    await m.client.interrupt(s.id);
    expect((await s.result()).outcome).toBe('interrupted');
    await sees('interrupted cancelled');
  });

  test('an interrupt cancels a workflow', async () => {
    const s = await calling('Audit', 'draft');
    const child = await childOf(s);
    await m.client.interrupt(s.id);
    expect((await s.result()).outcome).toBe('interrupted');
    await m.described(child.workflowId, 'CANCELLED');
  });

  test('terminating the session cancels both', async () => {
    const [first, second] = await Promise.all([calling('Hang', 'terminated'), calling('Review', 'draft')]);
    const [child] = await Promise.all([childOf(second), sees('terminated')]);
    await Promise.all([first.handle.terminate(), second.handle.terminate()]);
    await Promise.all([sees('terminated cancelled'), m.described(child.workflowId, 'CANCELLED')]);
  });

  test('a rollover waits for the call', async () => {
    const s = await calling('Review', 'draft');
    const child = await childOf(s);
    const { runId } = await s.handle.describe();
    while ((await s.handle.describe()).historyLength < 110) await s.handle.signal(pingSignal);
    await child.signal('close');
    expect((await s.result()).text).toBe('{"reviewed":"draft"}');
    expect((await s.handle.describe()).runId).not.toBe(runId);
  });

  test('a mistake in the config stops the worker', async () => {
    const declaring = (Bad: object) =>
      createWorker({ env: m.env, configFile: false, config: { temporalTools: { Bad } } });
    await expect(declaring({ ...declared, activityType: 'shout' })).rejects.toThrow(/Bad.*needs a startToCloseTimeout/);
    await expect(declaring({ ...temporalTools.Audit, inputSchema: { type: 'objet' } })).rejects.toThrow(
      'temporalTools.Bad.inputSchema',
    );
  });
});

test('the support desk example collects three typed outputs through a crash, and traces them', async () => {
  const sink = await collector();
  const c = await cli({ env: sink.env, files: { 'package.json': '{ "type": "module" }' } });
  cpSync(inRepository('examples/support-desk'), c.workspace, { recursive: true });
  mkdirSync(join(c.workspace, 'node_modules'));
  symlinkSync(inRepository(''), join(c.workspace, 'node_modules/perdure'));
  for (const name of ['@temporalio', '@types', 'zod'])
    symlinkSync(inRepository(`node_modules/${name}`), join(c.workspace, 'node_modules', name));
  const sources = readdirSync(inRepository('examples/support-desk'));
  const flags = '--strict --skipLibCheck --module nodenext --types node'.split(' ');
  expect(await c.launch(inRepository('node_modules/.bin/tsc'), [...flags, ...sources]).done).toMatchObject({
    stdout: '',
  });

  // The example leaves permissions at their default, under which a refund needs an approval.
  writeFileSync(join(c.home, 'perdure.json'), '{ "version": 1 }');
  const { code, stdout, stderr } = await c.launch(process.execPath, ['main.js', c.env.TEMPORAL_ADDRESS]).done;
  expect(code, stderr).toBe(0);
  expect(stdout.trim().split('\n')).toEqual([
    'Killed the worker while refunding A-17.',
    'refunded: Refunded A-17.',
    'answered: At nine.',
    'answered: We do.',
  ]);

  const spans = sink.spans();
  const { traceId, attributes } = spans.find(({ name }) => name === 'execute_tool Refund');
  const inTrace = spans.filter((span) => span.traceId === traceId).map(({ name }) => name.split(' ')[0]);
  expect(inTrace.sort()).toEqual(['chat', 'chat', 'execute_tool', 'invoke_agent']);
  const client = await connect({ env: c.env, configFile: false });
  onTestFinished(() => client.close());
  const events = [];
  for await (const event of client.events(attributes['gen_ai.conversation.id'])) events.push(event);
  expect(events).toContainEqual(expect.objectContaining({ type: 'approval_answered', allow: true }));
});
