// node worker.mjs BUNDLE QUEUE [run]. It prints the time of each step. With `run` it starts one workflow itself.
import { Client } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';

const [codePath, taskQueue, run] = process.argv.slice(2);
const activities = {
  first: async () => console.log(performance.timeOrigin + performance.now()),
  second: async () => {},
};

const connection = await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS });
const worker = await Worker.create({ connection, taskQueue, activities, workflowBundle: { codePath } });
if (run)
  await worker.runUntil(
    new Client({ connection }).workflow.execute('floor', { workflowId: taskQueue, taskQueue, args: [1] }),
  );
else await worker.run();
