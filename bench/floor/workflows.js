import { proxyActivities } from '@temporalio/workflow';

const { first, second } = proxyActivities({ startToCloseTimeout: '1 minute' });

/** The least that Temporal costs for a step: two empty activities. */
export async function floor(steps) {
  for (let step = 0; step < steps; step++) {
    await first();
    await second();
  }
}
