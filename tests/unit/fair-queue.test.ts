import { expect, test } from 'vitest';
import { FairQueue } from '../../src/service/caller.js';

test("one caller's backlog does not hold up another caller", async () => {
  const queue = new FairQueue(2);
  const order: string[] = [];
  const run = (caller: string) => queue.run(caller, async () => void order.push(caller));
  await Promise.all([...Array(100).fill('greedy'), 'modest'].map(run));
  expect([order.indexOf('modest'), order.length]).toEqual([2, 101]);
});
