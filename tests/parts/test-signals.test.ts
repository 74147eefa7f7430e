import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { needs } from '../support/needs.js';
import { scratch } from '../support/scratch.js';
import { killGroups, ownGroup, signalChild } from '../support/signals.js';

// These go to the check alone, so that a broken check sends no signal.
test.each([0, 1, -1, Number.NaN])("the id %s is never taken for a test's own", (id) => {
  expect(() => ownGroup(id, '/')).toThrow('No test started');
});

test("a group is a test's own only if its leader works in the test's folder", async (context) => {
  await needs(context, '/proc');
  const cwd = scratch();
  const [leader, member] = [true, false].map((detached) => spawn('sleep', ['600'], { cwd, detached }));
  onTestFinished(() => {
    for (const child of [leader, member]) signalChild(child, 'SIGKILL');
  });
  expect(() => ownGroup(member.pid, cwd)).toThrow('does not head a group');
  expect(() => ownGroup(leader.pid, scratch())).toThrow('does not work in');
  killGroups([leader.pid], cwd);
  expect(await once(leader, 'exit')).toEqual([null, 'SIGKILL']);
});
