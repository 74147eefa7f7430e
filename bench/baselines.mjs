// The two things that Perdure is measured against, and the job that all three do.
import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bundleWorkflowCode, DefaultLogger } from '@temporalio/worker';
import { inRepository, now } from './rig.mjs';

/** Neither baseline records its files. */
export const NO_CHECKPOINTS = { checkpoints: { enabled: false } };

/** Prints 1 KiB. Each step's is different, so that the job is no loop. */
export const callFor = (step) => ({ calls: [{ name: 'Bash', input: { command: `printf "%01024d" ${step}` } }] });

/** A prompt names its job and its number of steps. `times` gets the arrival of each of the job's requests. */
export function steppingScript(times = new Map()) {
  return ({ body, step }) => {
    const [, job, steps] = /job (\S+) of (\d+)/.exec(JSON.stringify(body.messages[0]));
    if (!times.has(job)) times.set(job, []);
    times.get(job).push(now());
    return step < Number(steps) ? callFor(step) : 'Done.';
  };
}

export function runJob(rig, taskQueue, job, steps) {
  return rig.client.temporal.workflow.execute('agentSession', {
    workflowId: job,
    taskQueue,
    args: [{ prompt: `job ${job} of ${steps}`, workspace: '.' }],
  });
}

/** Returns a function that starts the floor's worker. */
export async function floorWorkers(rig, program = 'worker.mjs') {
  const bundle = join(rig.folder, 'floor.js');
  const { code } = await bundleWorkflowCode({
    workflowsPath: inRepository('bench/floor/workflows.js'),
    logger: new DefaultLogger('ERROR'),
  });
  writeFileSync(bundle, code);
  return (args, env) => rig.launch(process.execPath, [inRepository(`bench/floor/${program}`), bundle, ...args], env);
}

export function runFloor(rig, taskQueue, workflowId, steps) {
  return rig.client.temporal.workflow.execute('floor', { workflowId, taskQueue, args: [steps] });
}

export async function startPeer(rig, queue) {
  const cwd = inRepository('bench/peer');
  const node = join(cwd, 'node_modules/.bin/node');
  if (!existsSync(node)) execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { cwd, stdio: ['ignore', 2, 2] });
  const args = [join(cwd, 'worker.mjs'), join(rig.folder, 'peer.js')];
  const building = rig.launch(node, args);
  if ((await building.ended)[0] !== 0) throw new Error(`The peer did not build:\n${building.said}`);
  return rig.launch(node, [...args, queue]);
}
