// A program that makes Perdure's worker first and one of its own second, and handles no signal itself.
import { NativeConnection, Worker } from '@temporalio/worker';
import { createWorker } from '../../dist/index.js';

const [taskQueue] = process.argv.slice(2);
const logging = ({ info }) => ({
  inbound: {
    execute(input, next) {
      console.log(`Intercepted ${info.activityType}`);
      return next(input);
    },
  },
});
const slots = { type: 'fixed-size', numSlots: 5 };
const ours = await createWorker({
  taskQueue,
  identity: 'ours',
  interceptors: { activity: [logging] },
  plugins: [{ name: 'naming', configureWorker: (options) => ({ ...options, identity: `${options.identity} too` }) }],
  tuner: {
    workflowTaskSlotSupplier: slots,
    activityTaskSlotSupplier: slots,
    localActivityTaskSlotSupplier: slots,
    nexusTaskSlotSupplier: slots,
  },
});
const connection = await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS });
const own = await Worker.create({
  connection,
  taskQueue: `${taskQueue}-own`,
  activities: { greet: async () => 'Hi.' },
});

const running = Promise.all([ours.run(), own.run()]);
console.log('Both are running.');
await running;
await connection.close();
console.log('Both have stopped.');
