import pino from 'pino';
import { expect, vi } from 'vitest';
import { connect, createWorker, StopFailureError } from '../../src/index.js';
import { logTemporalTo } from '../../src/worker/logger.js';
import { historiesOf } from './histories.js';
import { atEnd } from './lifetime.js';
import { place } from './place.js';
import { SPARINGLY, uniqueId } from './scripts.js';
import './workflow-threads.js';

export { labelsIn } from './histories.js';

// The library leaves Temporal's runtime to the program, and here that is the test.
logTemporalTo(pino({ level: 'silent' }));

/** A worker in this process, on a queue of its own, with a client and one session id to use. */
export async function agent(options) {
  const here = await place(options);
  const { env, workspace } = here;
  const id = uniqueId();
  const common = { env, taskQueue: uniqueId('queue'), configFile: false as const };
  const client = await connect(common);
  let stop = async () => {};

  /** Replaces the worker, perhaps with other settings. */
  async function restart(changes = {}) {
    await stop();
    const config = {
      ...here.config,
      ...changes,
      worker: { roots: [workspace], drainSeconds: 0, ...here.config.worker },
    };
    const worker = await createWorker({ ...common, config, ...options.worker });
    const running = worker.run();
    stop = () => {
      worker.shutdown();
      return running;
    };
  }
  atEnd(async () => {
    await stop();
    await client.close();
  });
  await restart();

  const handle = client.temporal.workflow.getHandle(id);
  const start = (prompt = 'Do the job.', input = {}, more = {}) =>
    client.start({ prompt, workspace, ...input }, { sessionId: id, ...more });
  const result = () => client.result(id);
  const run = (...args) => start(...args).then(result);
  const until = (isReady) =>
    vi.waitFor(async () => {
      const status = await client.status(id);
      if (!isReady(status)) throw new Error(`Still ${status.state}: ${status.detail}`);
      return status;
    }, SPARINGLY);
  return {
    ...here,
    ...common,
    id,
    client,
    handle,
    restart,
    start,
    result,
    run,
    until,
    send: (message, input = {}) => client.send(id, message, { input: { workspace, ...input } }),
    /** Runs a turn that must fail, and returns its StopFailure. */
    async fail(...args) {
      const error = await run(...args).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(StopFailureError);
      return error;
    },
    approval: async () => (await until((status) => status.pendingApprovals.length > 0)).pendingApprovals[0],
    /** Waits for the workflow to close. */
    async events(type?: string) {
      const events = [];
      for await (const event of client.events(id)) if (!type || event.type === type) events.push(event);
      return events;
    },
    /** Waits for the finished session's notifications and post-turn work. */
    async drain() {
      const { jobs } = await client.status(id);
      await Promise.all(jobs.map((job) => client.temporal.workflow.getHandle(job).result()));
    },
    histories: () => historiesOf(client.temporal.workflow, id),
  };
}
