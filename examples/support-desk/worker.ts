// Your worker, with Perdure in it. The agents get one more tool: an activity that the billing service runs.
import { fileURLToPath } from 'node:url';
import { NativeConnection, Worker } from '@temporalio/worker';
import { activityTool, PerdurePlugin } from 'perdure';
import { z } from 'zod';

const refund = activityTool({
  name: 'Refund',
  description: 'Pays an order back.',
  input: z.object({ order: z.string() }),
  activityType: 'refund',
  taskQueue: 'billing',
  startToCloseTimeout: '5 minutes',
  retry: { maximumAttempts: 3 },
});

const connection = await NativeConnection.connect({ address: process.argv[2] });
const worker = await Worker.create({
  connection,
  taskQueue: 'support',
  workflowsPath: fileURLToPath(new URL('./workflows.js', import.meta.url)),
  // Both times are short so that the next worker takes over soon after this one is killed.
  stickyQueueScheduleToStartTimeout: '1 second',
  plugins: [new PerdurePlugin({ tools: [refund], config: { worker: { heartbeatSeconds: 3 } } })],
});
await worker.run();
await connection.close();
