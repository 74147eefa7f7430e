/** Many cases at once on one worker, beside a worker of the user's. Each case has its own script, id and folder. */
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundleWorkflowCode, DefaultLogger, NativeConnection, Worker } from '@temporalio/worker';
import { expect, vi } from 'vitest';
import { stampOf } from '../../src/system/processes.js';
import { agent } from './agent.js';
import { inRepository } from './cli.js';
import { atEnd } from './lifetime.js';
import { PATIENTLY, uniqueId } from './scripts.js';

export const eventually = <T>(check: () => T) => vi.waitFor(check, { ...PATIENTLY, interval: 200 });
export const ended = (pid: number) => eventually(async () => expect(await stampOf(pid)).toBeUndefined());

let ownBundle;

export async function manySessions(options, { taskQueue, activities = {} }) {
  const scripts = new Map();
  const a = await agent({
    ...options,
    script: (request) => scripts.get(request.body.messages[0].content[0].text)(request),
  });
  const connection = await NativeConnection.connect({ address: a.env.TEMPORAL_ADDRESS });
  ownBundle ??= bundleWorkflowCode({
    workflowsPath: inRepository('tests/support/own-workflows.ts'),
    logger: new DefaultLogger('ERROR'),
  });
  const own = await Worker.create({
    connection,
    taskQueue,
    workflowBundle: await ownBundle,
    activities,
    maxHeartbeatThrottleInterval: 200,
  });
  const running = own.run();
  atEnd(async () => {
    own.shutdown();
    await running;
    await connection.close();
  });

  const { workflow } = a.client.temporal;
  const described = (id: string, status: string) =>
    eventually(async () => expect((await workflow.getHandle(id).describe()).status.name).toBe(status));

  /** The prompt is how the endpoint knows whose script to follow. */
  function promptFor(script): string {
    const prompt = uniqueId('Task');
    scripts.set(prompt, script);
    return prompt;
  }

  function session(script, more = {}) {
    const id = uniqueId();
    const input = { prompt: promptFor(script), workspace: join(a.workspace, id), ...more };
    mkdirSync(input.workspace);
    const read = (name: string) => readFileSync(join(input.workspace, name), 'utf8');
    return {
      id,
      input,
      read,
      handle: workflow.getHandle(id),
      start: (temporal = {}) =>
        workflow.start('agentSession', { workflowId: id, taskQueue: a.taskQueue, args: [input], ...temporal }),
      result: () => a.client.result(id),
      send: async (text: string) => a.client.result(await a.client.send(id, text)),
      pid: () => eventually(() => Number(/^(\d+)\n/.exec(read('pid'))[1])),
      pending: (kind = 'pendingApprovals') =>
        eventually(async () => (await a.client.status(id))[kind][0] ?? expect.fail(`No ${kind} yet.`)),
      reaches: (status: string) => described(id, status),
    };
  }
  return { ...a, workflow, described, promptFor, session };
}
