/** Making a session continue as new, and choosing the state that its next run gets. */
import { defaultPayloadConverter, toPayloads } from '@temporalio/common';
import { vi } from 'vitest';
import { dayOf } from '../../src/policy/working-set.js';
import { pingSignal } from '../../src/workflows/calls/parent-link.js';
import { PATIENTLY, uniqueId } from './scripts.js';

const CONTINUE_AS_NEW_COMMAND = 10;

/** Lengthens the history, with a signal that does nothing, until a new run begins. It needs a low `rolloverEvents`. */
export async function rollOver({ client, id }): Promise<void> {
  const handle = client.temporal.workflow.getHandle(id);
  const { runId } = await handle.describe();
  await vi.waitUntil(async () => {
    await handle.signal(pingSignal);
    return (await handle.describe()).runId !== runId;
  }, PATIENTLY);
}

/** The state that a run was handed, from a history that was fetched or one in JSON. */
export function stateIn({ events: [started] }) {
  const { data } = started.workflowExecutionStartedEventAttributes.input.payloads[1];
  return JSON.parse(Buffer.from(data, 'base64').toString()).state;
}

/** Replaces the session's run. A session takes state only from an earlier run, so the test plays that run's worker. */
export async function handOver({ client, id, taskQueue }, state: object): Promise<void> {
  const { workflow, workflowService, options } = client.temporal;
  const [namespace, ownQueue] = [options.namespace, uniqueId('queue')];
  await workflow.getHandle(id).terminate();
  await workflow.start('agentSession', { workflowId: id, taskQueue: ownQueue });
  const { taskToken } = await client.temporal.withDeadline(Date.now() + PATIENTLY.timeout, () =>
    workflowService.pollWorkflowTaskQueue({ namespace, taskQueue: { name: ownQueue } }),
  );
  const command = {
    commandType: CONTINUE_AS_NEW_COMMAND,
    continueAsNewWorkflowExecutionCommandAttributes: {
      taskQueue: { name: taskQueue },
      input: { payloads: toPayloads(defaultPayloadConverter, {}, { state }) },
    },
  };
  await workflowService.respondWorkflowTaskCompleted({ namespace, taskToken, commands: [command] });
}

/** The server's clock cannot be put forward, so the times in the state of a session with a parked call are put back. */
export async function letTimePass(a, seconds: number): Promise<void> {
  await rollOver(a);
  const state = stateIn(await a.handle.fetchHistory());
  const ms = seconds * 1000;
  const { turn, workingSet } = state;
  const [{ stage }] = turn.calls;
  turn.startedAt -= ms;
  turn.clockStoppedAt &&= turn.clockStoppedAt - ms;
  stage.since -= ms;
  stage.deadline &&= stage.deadline - ms;
  workingSet.date = dayOf(stage.since);
  await handOver(a, state);
}
