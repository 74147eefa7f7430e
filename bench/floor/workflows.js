import { proxyActivities } from '@temporalio/workflow';

const { first, second } = proxyActivities({ startToCloseTimeout: '1 minute' });

/** The least that Temporal costs for a step: two empty activities. */
export async function floor(steps) {
  for (let step = 0; step < steps; step++) {
    await first();
    await second();
  }
}

const { ask, run } = proxyActivities({ startToCloseTimeout: '1 minute', heartbeatTimeout: '10 seconds' });

/** The least that a step with a real model costs: the reply is streamed and the command is run, and nothing is kept. */
export async function bare(job, steps) {
  for (let step = 0; step < steps; step++) await run(await ask(job));
}
