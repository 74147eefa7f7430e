// Workflows that a release began, taken over by this build.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { historyFromJSON } from '@temporalio/common/proto-utils';
import proto from '@temporalio/proto';
import { Worker } from '@temporalio/worker';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { unpack } from '../../scripts/freeze-release/probes/folder.mjs';
import { connect, createWorker } from '../../src/index.js';
import { logTemporalTo } from '../../src/worker/logger.js';
import { releasesWith } from '../parts/release-fixtures.js';
import { inRepository } from '../support/cli.js';
import { place } from '../support/place.js';
import { PATIENTLY, uniqueId } from '../support/scripts.js';

logTemporalTo(pino({ level: 'silent' }));

const { CommandType } = proto.temporal.api.enums.v1;

/** For each kind of event that a workflow causes, the command that does so. Their attributes have the same names. */
const COMMANDS = {
  activityTaskScheduled: 'scheduleActivityTask',
  markerRecorded: 'recordMarker',
  timerStarted: 'startTimer',
  timerCanceled: 'cancelTimer',
  upsertWorkflowSearchAttributes: 'upsertWorkflowSearchAttributes',
  workflowPropertiesModified: 'modifyWorkflowProperties',
  workflowExecutionContinuedAsNew: 'continueAsNewWorkflowExecution',
};

const kindOf = (event) => Object.keys(event).find((key) => key.endsWith('EventAttributes') && event[key]);
const attributesOf = (event) => event[kindOf(event)];

/**
 * Leaves a workflow running with the recorded history, by standing in for the release's worker: it answers each workflow
 * task and completes each activity as the history says. Temporal has no way to import one.
 */
async function reenact(
  { connection, workflowService: service, options: { namespace } },
  workflowId: string,
  queue: string,
  runs,
) {
  const taskQueue = { name: queue };
  const histories = runs.map((run) => historyFromJSON(run).events);
  const { workflowType, input } = histories[0][0].workflowExecutionStartedEventAttributes;
  const start = { namespace, workflowId, workflowType, input, taskQueue, requestId: randomUUID() };
  await service.startWorkflowExecution({ ...start, workflowTaskTimeout: { seconds: 120 } });

  const commandOf = (event) => {
    const name = COMMANDS[kindOf(event).replace('EventAttributes', '')];
    return {
      commandType: CommandType[`COMMAND_TYPE_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`],
      [`${name}CommandAttributes`]: { ...attributesOf(event), taskQueue, workflowTaskTimeout: { seconds: 120 } },
    };
  };
  for (const events of histories) {
    let task;
    for (const event of events) {
      const { sdkMetadata, scheduledEventId, result } = attributesOf(event);
      if (event.workflowTaskStartedEventAttributes) {
        task ??= await connection.withDeadline(Date.now() + 60_000, () =>
          service.pollWorkflowTaskQueue({ namespace, taskQueue }),
        );
      } else if (event.workflowTaskCompletedEventAttributes) {
        const caused = events.filter(
          (other) => Number(attributesOf(other).workflowTaskCompletedEventId) === Number(event.eventId),
        );
        const { taskToken } = task;
        task = undefined;
        await service.respondWorkflowTaskCompleted({
          namespace,
          taskToken,
          sdkMetadata,
          commands: caused.map(commandOf),
        });
      } else if (event.activityTaskCompletedEventAttributes) {
        const { activityId } = events[scheduledEventId - 1].activityTaskScheduledEventAttributes;
        await service.respondActivityTaskCompletedById({ namespace, workflowId, activityId, result });
      }
    }
  }
}

test.for(releasesWith('running'))('a session that $version began on an alias ends on its model', async ({ json }) => {
  const { home, workspace, env, requests, read, ...here } = await place({ script: () => 'Built.' });
  const { sessions, store } = json('running/on-an-alias.json');
  const begun = Object.entries<any>(sessions);
  // The thinking is signed for a system prompt that names the workspace where it then was.
  const opened = begun[0][1].runs[0].events.find((event) => event.activityTaskCompletedEventAttributes);
  const { record } = JSON.parse(atob(opened.activityTaskCompletedEventAttributes.result.payloads[0].data));
  for (const [name, file] of Object.entries<any>(store)) {
    if (file.text)
      file.text = file.text.replaceAll('{root}', name.includes('/entries/') ? record.workspace : workspace);
  }
  unpack(store, join(home, 'store'));
  const config = { ...here.config, permissions: { defaultMode: 'default' }, worker: { roots: [workspace] } };
  const options = { env, config, taskQueue: uniqueId('queue'), configFile: false as const };
  const client = await connect(options);
  onTestFinished(() => client.close());
  // It is made first, since it registers the search attributes, and run last.
  const worker = await createWorker(options);
  try {
    for (const [id, { runs }] of begun) await reenact(client.temporal, id, options.taskQueue, runs);
  } finally {
    const running = worker.run();
    onTestFinished(() => {
      worker.shutdown();
      return running;
    });
  }

  for (const [id, { model }] of begun) {
    const { pendingApprovals } = await vi.waitFor(() => client.status(id), PATIENTLY);
    await client.approve(id, { id: pendingApprovals[0].id, allow: true });
    expect(await client.result(id)).toMatchObject({ outcome: 'answered', text: 'Built.', model, recoveries: [] });
    expect(requests.at(-1)).toMatchObject({ model, results: [{ isError: false }] });
    expect((await client.temporal.workflow.getHandle(id).describe()).status.name).toBe('COMPLETED');
  }
  expect(read('built')).toBe('built\n');
});

test.for(releasesWith('parent'))("a user's workflow that $version gave a session replays", async ({ path, json }) => {
  const webpackConfigHook = (config) => {
    config.resolve.alias['perdure/workflow'] = inRepository('dist/workflow.js');
    return config;
  };
  const options = { workflowsPath: path('parent/workflows.js'), bundlerOptions: { webpackConfigHook } };
  const [{ workflowId, history }] = json('parent/history.json');
  await expect(Worker.runReplayHistory(options, history, workflowId)).resolves.toBeUndefined();
});
