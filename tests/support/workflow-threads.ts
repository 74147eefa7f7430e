/**
 * Starting the thread that runs a worker's workflows takes longer than most tests. So a worker that stops leaves its
 * thread to the next one with the same bundle. The SDK has no option for this, hence the override of a protected method.
 */
import { Worker } from '@temporalio/worker';

const sdk = Worker as any;
const startThread = sdk.createWorkflowCreator.bind(Worker);
const idle: { code: string; thread: any }[] = [];

sdk.createWorkflowCreator = async (bundle, options, ...rest) => {
  // A replay runs its workflows without a thread.
  if (options.debugMode) return startThread(bundle, options, ...rest);
  const index = idle.findIndex(({ code }) => code === bundle.code);
  const thread = index < 0 ? await startThread(bundle, options, ...rest) : idle.splice(index, 1)[0].thread;
  return {
    createWorkflow: (workflow) => thread.createWorkflow(workflow),
    destroy: async () => void idle.push({ code: bundle.code, thread }),
  };
};
